// The tests of `npm run test:quick`: the faster files of each part, which run the source without a build.
module.exports = {
  ...require('../.mocharc.json'),
  spec: [
    'spec/api',
    'spec/body/@(form|response-body|save-to|uploads).spec.ts',
    'spec/cache/rules.spec.ts',
    'spec/cli/@(formats|lists).spec.ts',
    'spec/client/@(async-context|cancel|extend|outcomes).spec.ts',
    'spec/collect',
    'spec/http/@(connections|whole-response).spec.ts',
    'spec/model/quota-headers.spec.ts',
    'spec/network/@(dial|guard|proxy).spec.ts',
    'spec/options',
    'spec/server/@(breaker|dedupe).spec.ts',
    'spec/transfer/@(auth|cookies|hedge|redirects|retry).spec.ts',
  ],
};
