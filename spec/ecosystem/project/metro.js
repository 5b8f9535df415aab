// Prints the files that Metro gives a React Native app, by `import` and by `require`.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { resolve } from 'metro-resolver';

const getPackage = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : null);

function getPackageForModule(path, rootPath = path) {
  if (basename(rootPath) === 'node_modules' || rootPath === dirname(rootPath)) return null;
  const packageJson = getPackage(join(rootPath, 'package.json'));
  if (!packageJson) return getPackageForModule(path, dirname(rootPath));
  return { packageJson, rootPath, packageRelativePath: relative(rootPath, path) };
}

const context = {
  originModulePath: import.meta.filename,
  assetExts: new Set(),
  sourceExts: ['js'],
  nodeModulesPaths: [],
  mainFields: ['react-native', 'browser', 'main'],
  unstable_enablePackageExports: true,
  unstable_conditionNames: ['react-native'],
  unstable_conditionsByPlatform: {},
  unstable_logWarning: console.log,
  getPackage,
  getPackageForModule,
  doesFileExist: existsSync,
  fileSystemLookup: (path) =>
    existsSync(path)
      ? { exists: true, type: statSync(path).isFile() ? 'f' : 'd', realPath: path }
      : { exists: false },
};

for (const name of ['multiclient', 'multiclient/lite'])
  for (const isESMImport of [true, false])
    console.log(basename(resolve({ ...context, isESMImport }, name, 'ios').filePath));
