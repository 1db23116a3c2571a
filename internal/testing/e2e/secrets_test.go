package e2e

import (
	"strings"
	"testing"
)

func TestMistypedSecretsAreNotPrinted(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/a.wasm", hello)
	p.env = append(p.env, "RUNNER_ADDR=127.0.0.1:0")
	const pem = "-----BEGIN_PRIVATE_KEY-----s3cret"
	for _, c := range []struct {
		code          int
		line, message string
	}{
		{2, "serve --config-var=a=1 --config-var=key:s3cret", "--config-var: it is not KEY=VALUE (number 2 of 2)"},
		{2, "run --config-var=key:s3cret modules/a.wasm", "--config-var: it is not KEY=VALUE"},
		{2, "serve --config-var=key:s3cret\xff=", "must be UTF-8"},
		{2, "serve --env=KEY:s3cret", "--env: the variable is not set"},
		{2, "serve --env=UNSET", `--env: "UNSET" is not set`},
		{1, "serve --env-file=KEY=s3cret", "KEY=…: no such file"},
		{1, "serve --config=key=s3cret", "key=…: no such file"},
		{2, "serve --allow-host=https://user:s3cret@example.test", "--allow-host: a host (not shown"},
		{2, "serve --allow-host=https://user:s3cret,more@example.test", "--allow-host: a host (not shown"},
		{2, "serve --allow-host=https://example.test/hooks/s3cret", "leave out any user, path and query"},
		{2, "serve --allow-host=example.test?key=s3cret", "leave out any user, path and query"},
		{2, "serve --allow-host=example.test:99999", `"example.test:99999"`},
		{2, "serve --outbound-proxy=http://user:s3cret%@example.test", "--outbound-proxy"},
		{2, "serve --keyvalue=default=redis://:s3cret%@example.test", "--keyvalue"},
		{2, "serve --keyvalue=redis://:s3cret@example.test", "--keyvalue"},
		{2, "serve --sqlite=libsql://example.test?token=s3cret", "--sqlite"},
		{2, "serve --tls-cert=cert.pem --tls-key=" + pem, "--tls-key: this takes the path of a file"},
		{2, "serve --remote-cache=oci://127.0.0.1:1/c --trust=" + pem, "--trust: this takes the path of a file"},
		{2, "push oci://127.0.0.1:1/c --key=" + pem, "--key: this takes the path of a file"},
		{2, "push oci://user:s3cret@127.0.0.1:1/c --key=k", "--remote-cache: oci://127.0.0.1:1/c: "},
		{1, "add app https://user:s3cret@127.0.0.1:1/app.wasm", "a URL with credentials"},
	} {
		p.run(c.code, strings.Fields(c.line)...).says(c.message).neverSaid("s3cret")
	}

	// No message may give away even one character, and a ~ is in none of them otherwise.
	for line, message := range map[string]string{
		"pass-env = ['KEY=~']":                  "runner.toml:2: pass-env takes only names",
		"pass-env = ['HOME', 'KEY:~']":          "the variable is not set in runner's environment (entry 2 of pass-env)",
		"env = { 'KEY=~' = '' }":                "the variable needs a name without =",
		"env.KEY = 12~":                         "runner.toml:2: more text follows where the line should end",
		"env.KEY = 'a'~'":                       "runner.toml:2: more text follows where the line should end",
		"env.KEY = +~":                          "runner.toml:2: ",
		"env = { KEY = 'a', ~ }":                "runner.toml:2: invalid character at start of key",
		"allow-host = ['https://u:~@a.test']":   "runner.toml:2: a host (not shown",
		"keyvalue = ['a=redis://:~%@a.test:x']": "runner.toml:2: ",
	} {
		p.write("runner.toml", "[modules.a]\n"+line)
		run := p.run(1, "serve").says(message)
		run.neverSaid("~")
		run.neverSaid("007E")
	}

	p.env = append(p.env, "RUNNER_ENV=KEY=s3cret", "RUNNER_OUTBOUND_PROXY=http://user:s3cret@example.test")
	p.run(0, "serve", "--help").neverSaid("s3cret")
}

func TestASpinAppsSecretsAreNotPrinted(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.env = append(p.env, "RUNNER_ADDR=127.0.0.1:0")
	const variables = "[variables]\nhost = { required = true, secret = true }\n"
	for line, message := range map[string]string{
		"allowed_outbound_hosts = ['http://{{ host }}/x']":         `spin.toml:11: the host "http://{{ host }}/x" is not`,
		"allowed_outbound_hosts = ['tcp://{{ host }}']":            `spin.toml:11: the host "tcp://{{ host }}" is not`,
		"allowed_outbound_hosts = ['https://user:s3cret@a.test']":  "spin.toml:11: the host (not shown",
		"allowed_http_hosts = ['a.test/?key=s3cret']":              "spin.toml:11: the host (not shown",
		"variables = { password = 'a{{s3cret!}}b' }":               "spin.toml:11: the text between {{ and }} is not under [variables]",
		"environment = { 'KEY=s3cret' = '' }":                      "spin.toml:11: the variable needs a name without =",
		"allowed_outbound_hosts = ['http://u:{{ host }}@a.test/']": "spin.toml:11: the host (not shown",
	} {
		p.run(1, "serve", p.manifest(variables, triggered("a", "/...", probe, line)), "--config-var=host=s3cret").says(message).neverSaid("s3cret")
	}

	const closed, other = "127.0.0.77:1", "127.0.0.1:1" // Nothing listens on either.
	manifest := p.manifest(variables, triggered("a", "/...", probe, "allowed_outbound_hosts = ['http://{{ host }}', 'http://"+other+"']"))
	s := p.serve(manifest, "--config-var=host="+closed, "--config-var=key:s3cret==")
	s.wants("/fetch?path=/&host="+closed, 200, "connection-refused")
	s.says("outgoing request failed", `host="http://{{ host }}" code=connection-refused`, "the manifest has no such variable")
	s.wants("/fetch?path=/&host=127.0.0.77:2", 200, "HTTP-request-denied")
	s.wants("/fetch?path=/&host="+other, 200, "connection-refused")
	s.says("outgoing request denied", "host=http://"+other, "connection refused")
	s.neverSaid("127.0.0.77")
	s.neverSaid("s3cret")
}
