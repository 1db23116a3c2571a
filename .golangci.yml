version: "2"
run:
  build-tags: [toolchains, container, fleet, release]
linters:
  enable: [errorlint, misspell, nilerr, unconvert, unparam, usestdlibvars]
  settings:
    errorlint:
      # io.EOF is compared with == on purpose: a wrapped one is not a clean end.
      comparison: false
  exclusions:
    presets: [std-error-handling]
    rules:
      # The fields of Stat_t have other types on other platforms.
      - { path: internal/host/sandboxfs/stat.go, linters: [unconvert] }
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
