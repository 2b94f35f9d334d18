# From the repository's root: docker build -f deploy/Dockerfile -t regrow:0.2.0 .

# Node, npm and a C compiler.
ARG BUILD_IMAGE=node:26-bookworm
# Node and bash, on the same C library.
ARG RUNTIME_IMAGE=node:26-bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /opt/regrow
COPY . .
# One step, so that no layer holds the development dependencies. An install carries on without the
# native addons; an image must not.
RUN npm ci --ignore-scripts --no-audit --no-fund \
  && node scripts/build.mjs \
  && node scripts/build-native.mjs --required \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && mkdir -p /image/opt/regrow /image/usr/local/bin \
  && cp -a --parents package.json build $(node -p 'require("./package.json").files.join(" ")') \
    /image/opt/regrow \
  && mv node_modules /image/opt/regrow \
  && mv deploy/regrow-admin /image/usr/local/bin \
  && ln -s /opt/regrow/dist/packages/cli/main.js /image/usr/local/bin/regrow \
  && chmod -R a+rX /image \
  && chmod a+x /image/usr/local/bin/regrow-admin

FROM ${RUNTIME_IMAGE}
COPY --from=build /image /
RUN mkdir /data && chown 1000:1000 /data
USER 1000:1000
ENTRYPOINT ["regrow"]
CMD ["--help"]
