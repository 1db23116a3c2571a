# Builds an image that serves your modules with no compile and no write at start.
# `runner image` makes a smaller one much sooner, and needs no Docker.
# Put this file beside the runner binary of a release, modules/, and your
# runner.toml and runner.lock if you have them.
#
#   docker build -t my-app .
#   docker run --read-only -p 8080:8080 my-app
#
# For a Spin app, build with: --build-arg RUNNER_MANIFEST=spin.toml
# For stores and databases, run with: -v my-data:/app/data

# This picks what serve needs from the folder, and so leaves out sources and .env files.
FROM scratch AS bundle
COPY --chmod=755 runner /runner
WORKDIR /context
# With a bind mount in place of this copy, buildah would reuse the next step after an edit.
COPY . ./
ARG RUNNER_MANIFEST=""
RUN ["/runner", "bundle", "/bundle"]

FROM scratch AS empty
WORKDIR /

FROM scratch AS runner
COPY --chmod=755 runner /runner
RUN ["/runner", "certificates", "/etc/ssl/certs/ca-certificates.crt"]
WORKDIR /app

# The builder keeps /cache between builds, so an edit compiles only what has changed.
FROM runner AS compile
ARG RUNNER_MANIFEST=""
COPY --from=bundle /bundle/code/ ./
# serve takes the best of these levels that its CPU can run. On arm64 pass RUNNER_CPU=aarch64.
ARG RUNNER_CPU=x86-64-v3,x86-64-v2
ARG RUNNER_PLAIN_HTTP=false
# For a private registry: --secret id=docker,src=$HOME/.docker/config.json
ARG DOCKER_CONFIG=/run/secrets
RUN --mount=type=cache,id=runner,target=/cache --mount=type=secret,id=docker,target=/run/secrets/config.json \
    ["/runner", "precompile", "--cache-dir=/cache/aot", "--export=/compiled"]

FROM runner
# A fresh volume takes the owner of the folder that it is mounted on.
COPY --from=empty --chown=65532:65532 / data/
ENV RUNNER_CACHE_DIR=/app/cache RUNNER_ADDR=:8080
EXPOSE 8080
ENTRYPOINT ["/runner"]
CMD ["serve", "--require-cached"]
HEALTHCHECK --interval=10s --timeout=5s --start-period=1m CMD ["/runner", "health"]

# The engines of JavaScript and Python come first, so that an edit leaves their layer as it is.
COPY --from=compile /compiled/shared/ cache/
ARG RUNNER_MANIFEST=""
ENV RUNNER_MANIFEST=$RUNNER_MANIFEST
COPY --from=bundle /bundle/code/ ./
COPY --from=compile /compiled/own/ cache/

# Root keeps the files, so the server cannot change the code that it maps. What
# this user cannot load fails the build.
USER 65532:65532
ARG RUNNER_CPU=x86-64-v3,x86-64-v2
RUN ["/runner", "precompile", "--require-cached", "--offline"]
COPY --from=bundle /bundle/files/ ./
