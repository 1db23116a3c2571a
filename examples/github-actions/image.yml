# Pushes an image of this repository's app for each commit on main. Save it as .github/workflows/image.yml.
# In the repository's settings, set the secret REGISTRY_PASSWORD and these variables:
#   RUNNER_URL, RUNNER_SHA256   a release's archive for amd64, and its line in SHA256SUMS
#   REGISTRY, REGISTRY_USER     such as registry.example.com and builder
name: image
on:
  push:
    branches: [main]
permissions:
  contents: read
jobs:
  image:
    runs-on: ubuntu-latest
    outputs:
      image: ${{ steps.push.outputs.image }}
    steps:
      - uses: actions/checkout@v4
      # Build your modules here.
      - name: Install runner
        env:
          URL: ${{ vars.RUNNER_URL }}
          SHA256: ${{ vars.RUNNER_SHA256 }}
        run: |
          curl --fail --location --output "$RUNNER_TEMP/runner.tar.gz" "$URL"
          echo "$SHA256  $RUNNER_TEMP/runner.tar.gz" | sha256sum --check
          mkdir "$RUNNER_TEMP/release"
          tar -xzf "$RUNNER_TEMP/runner.tar.gz" -C "$RUNNER_TEMP/release" --strip-components=1
          echo "$RUNNER_TEMP/release" >>"$GITHUB_PATH"
      # With the last build's cache, an edit compiles only what has changed.
      - uses: actions/cache@v4
        with:
          path: ~/.cache/runner
          key: runner-${{ github.sha }}
          restore-keys: runner-
      - name: Sign in to the registry
        env:
          REGISTRY: ${{ vars.REGISTRY }}
          ACCOUNT: ${{ vars.REGISTRY_USER }}
          PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: docker login "$REGISTRY" --username "$ACCOUNT" --password-stdin <<<"$PASSWORD"
      - name: Build and push the image
        id: push
        env:
          REGISTRY: ${{ vars.REGISTRY }}
        run: |
          SOURCE_DATE_EPOCH=$(git log -1 --format=%ct)
          export SOURCE_DATE_EPOCH
          image=$(runner image --push "oci://$REGISTRY/team/shop:$GITHUB_SHA" \
            --label "org.opencontainers.image.revision=$GITHUB_SHA" \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY")
          echo "image=$image" >>"$GITHUB_OUTPUT"
