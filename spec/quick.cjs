// The tests of `npm run test:quick`: the faster files of each part, which run the source without a build.
module.exports = {
  ...require('../.mocharc.json'),
  spec: [
    'spec/api',
    'spec/cli/@(formats|lists).spec.ts',
    'spec/features/@(batches|breaker|hedge|retry|sharing)/*.spec.ts',
    'spec/features/tokens/auth.spec.ts',
    'spec/kernel/@(async-context|cancel|extend|outcomes).spec.ts',
    'spec/kernel/@(body|options)/*.spec.ts',
    'spec/kernel/*/@(quota-headers|redirects).spec.ts',
    'spec/node/@(body|cookies|options)/*.spec.ts',
    'spec/node/*/@(connections|dial|guard|proxy|rules|save-to|whole-response).spec.ts',
  ],
};
