export const GET = ({ cookies }) => Response.json({ name: cookies.get('user') });
