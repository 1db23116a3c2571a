# Builds an image that serves a folder of modules with no compile at start.
#
#   docker build --build-arg MODULES=examples/modules -t my-app .
#   docker run --read-only -p 8080:8080 my-app
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY . .
RUN go build -trimpath -ldflags=-s -o /app/runner .

FROM build AS precompile
ARG MODULES=examples/modules
# serve takes the best of these that its CPU can run. On arm64 pass CPU=aarch64.
ARG CPU=x86-64-v3,x86-64-v2
COPY $MODULES /app/modules
RUN /app/runner precompile --cache-dir /app/cache --cpu $CPU /app/modules

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
# Root keeps the files, so the server cannot change the code that it maps.
COPY --from=precompile /app /app
USER 65532:65532
WORKDIR /app
ENV RUNNER_CACHE_DIR=/app/cache RUNNER_ADDR=:8080
EXPOSE 8080
ENTRYPOINT ["/app/runner"]
CMD ["serve", "--require-cached", "/app/modules"]
