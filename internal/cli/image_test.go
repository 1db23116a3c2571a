package cli

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
)

func TestAnImageThatCouldNotServeIsNotBuilt(t *testing.T) {
	s := newShell(t, map[string]string{"modules/probe.wasm": "probe.wasm", "command.wasm": "command.wasm", "script": "#!/bin/sh", "folder/a": ""})
	s.run("image", 2, "say where the image goes")
	for flags, want := range map[string]struct {
		code  int
		cause string
	}{
		"--arch=mips":                {2, `--arch: unknown architecture "mips"`},
		"--runner=script":            {2, "is not amd64=FILE or arm64=FILE"},
		"--output=-":                 {2, "this takes a file"},
		"--data-dir=/app":            {2, "the image has its own files in /app"},
		"--data-dir=/app/cache/v1":   {2, "the image has its own files"},
		"--label=team":               {2, "--label"},
		"--push=oci://127.0.0.1/App": {2, "--push"},
		"--push=oci://127.0.0.1/app@sha256:" + strings.Repeat("0", 64): {2, "this takes a tag"},
		"--runner=amd64=script --runner=arm64=script":                  {1, "script: is not a program for Linux"},
		"--runner=amd64=/bin/sh --runner=arm64=/bin/sh":                {1, "/bin/sh: is not runner"},
		"--output=folder":    {1, "folder: is not a regular file"},
		"--static=absent::/": {1, "absent"},
		"--max-memory=1KiB":  {1, "raise --max-memory"},
		"command.wasm":       {1, "command.wasm: no handler"},
	} {
		equal(t, "standard output", s.run("image --output=app.tar "+flags, want.code, want.cause), "")
	}
	s.env = append(s.env, "SOURCE_DATE_EPOCH=yesterday")
	s.run("image --output=app.tar", 2, "SOURCE_DATE_EPOCH")
	equal(t, "the files", len(get(os.ReadDir("."))), 4)
}

func TestHealthAsksTheServerWhetherItIsReady(t *testing.T) {
	s, answer := newShell(t, nil), make(chan string, 1)
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		text := <-answer
		if text == "loading" || r.URL.Path != "/_runner/readyz" {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_, _ = w.Write([]byte(text))
	})
	plain, secure := httptest.NewServer(handler), httptest.NewTLSServer(handler)
	defer secure.Close()
	s.env = append(s.env, "RUNNER_ADDR="+strings.TrimPrefix(plain.URL, "http://127.0.0.1"))
	for text, code := range map[string]int{"ready\n": 0, "loading": 1, "another program's page": 1} {
		answer <- text
		s.run("health", code, strings.TrimSpace(text))
	}
	answer <- "ready\n"
	s.run("health --tls-cert=cert.pem --addr="+secure.Listener.Addr().String(), 0, "ready")
	plain.Close()
	s.run("health", 1, "no answer")
}

func TestAWritableFolderInTheDataFolderIsMadeAtTheStart(t *testing.T) {
	s := newShell(t, map[string]string{"tool.wasm": "tool.wasm"})
	s.run("check tool.wasm --dir=data/up::/up", 0)
	equal(t, "check has made it", exists("data"), false)
	for _, grant := range []string{"data/up::/up::ro", "other/up::/up", "data/../up::/up"} {
		s.run("run --dir="+grant+" tool.wasm args", 2, "no such folder to grant")
	}
	s.run("run --dir=data/up::/up tool.wasm args", 0)
	equal(t, "run has made it", exists("data/up"), true)
}
