package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func TestKeepPrefix(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for _, name := range []string{"kept", "stripped", "usual"} {
		p.copy("modules/"+name+".wasm", probe)
	}
	p.copy("modules/cgi.wasm", tool)
	p.write("runner.toml", "[modules.kept]\nkeep-prefix = true\n[modules.stripped]\nkeep-prefix = false")
	without, with := p.serve(), p.serve("--keep-prefix")
	for _, s := range []*server{without, with} {
		equal(t, "a prefix that would be added twice", strings.Contains(s.wants("/kept/a%2Fb?c", 200, "path /kept/a%2Fb?c\n").body, "forwarded-prefix"), false)
		contains(t, s.get("/stripped/a").body, "path /a\n", "x-forwarded-prefix: /stripped\n")
	}
	without.wants("/usual/a", 200, "path /a\n")
	with.wants("/usual", 200, "path /usual\n")
	with.wants("/cgi/a?env", 200, "\nPATH_INFO=/cgi/a\n")
}

func TestForwardingHeadersCountOnlyFromTrustedProxies(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	lines := []string{"X-Forwarded-For: 192.0.2.66, 203.0.113.7", "X-Forwarded-Proto: https", "X-Runner-Client-Ip: 192.0.2.66"}
	for flag, want := range map[string][2]string{
		"--trusted-proxy=127.0.0.0/8": {"https", "203.0.113.7"},
		"--trusted-proxy=10.0.0.0/8":  {"http", "127.0.0.1"},
		"--lazy=false":                {"http", "127.0.0.1"},
	} {
		s := p.serve(probe, tool, flag, "--access-log")
		got := s.dial(head("GET", "/probe/", lines...)).answer().body
		contains(t, got, "scheme "+want[0]+"\n", "header x-runner-client-ip: "+want[1]+"\n")
		equal(t, "addresses that the guest is given", strings.Count(got, "client-ip"), 1)
		contains(t, s.dial(head("GET", "/tool/?env", lines...)).answer().body, "\nREMOTE_ADDR="+want[1]+"\n")
		s.says("client=" + want[1])
	}
}

func TestSecretsComeFromTheEnvironmentAndFilesAndReachNoLog(t *testing.T) {
	t.Parallel()
	for form, text := range savedForms("# grüße\nexport FROM_FILE='s3cret größe'\nBOTH=file\n") {
		t.Run(form, func(t *testing.T) {
			p := newProject(t)
			p.env = append(p.env, "PASSED=s3cret-1", "OWN=s3cret-2")
			p.write(".env", text)
			p.write("conf/own.env", "OWN_FILE=s3cret-3")
			p.write("conf/runner.toml", "[modules.own]\npass-env = ['OWN']\nenv-file = ['own.env']")
			s := p.serve(probe, p.copy("own.wasm", probe), "--config=conf/runner.toml", "--env=PASSED", "--env=BOTH=flag", "--env-file=.env", "--access-log")
			const common = "env BOTH=flag\nenv FROM_FILE=s3cret größe\n%senv PASSED=s3cret-1\n"
			equal(t, "all modules", s.get("/probe/grants").body, fmt.Sprintf(common, ""))
			equal(t, "one module", s.get("/own/grants").body, fmt.Sprintf(common, "env OWN=s3cret-2\nenv OWN_FILE=s3cret-3\n"))

			p.write(".env", "FROM_FILE=s3cret-rotated")
			s.hangUp()
			s.wants("/probe/grants", 200, "FROM_FILE=s3cret-rotated")
			equal(t, "a command", p.run(0, "run", "--env=OWN", "--env-file=.env", tool, "env").output(), "FROM_FILE=s3cret-rotated\nOWN=s3cret-2\n")
			p.write(".env", "\ns3cret-without-a-name")
			p.run(1, "serve", probe, "--env-file=.env", "--addr=127.0.0.1:0").says(".env:2: this line is not KEY=VALUE").neverSaid("s3cret")
			s.neverSaid("s3cret")
		})
	}
}

func TestAGuestsJSONStaysStructuredInAFieldOfItsOwn(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--log-format=json")
	s.post("/print", []byte("{\"level\": \"ERROR\", \"order\": {\"id\": 7}}\r\n[1]\n{\"cut\": \n{\"bad\": \"\xff\"}\nlast\n"))
	s.says(`"text":"last"`)
	var structured []string
	for line := range strings.Lines(s.stderr.String()) {
		var record struct {
			Level string
			JSON  map[string]any
		}
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		if record.JSON != nil {
			structured = append(structured, fmt.Sprint(record))
		}
	}
	equal(t, "records", fmt.Sprint(structured), "[{INFO map[level:ERROR order:map[id:7]]}]")
}
