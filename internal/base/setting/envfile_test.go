package setting

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func readEnv(t *testing.T, text string) (map[string]string, error) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, ".env"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return ParseEnvFile(Given{Text: ".env", Folder: dir, Env: os.LookupEnv})
}

func TestEnvFileValues(t *testing.T) {
	t.Setenv("A", "inherited")
	for text, want := range map[string]string{
		"A=1": "1", "A = a b  \r\n": "a b", "export\tA=1": "1", "A\u00a0=\u00a01": "1", "A=1\nA=2": "2", "A=": "", "A= # note": "",
		"A=a#b # note": "a#b", "A=#1": "#1", "A=$HOME${B}": "$HOME${B}", "A=b=c": "b=c", `A=C:\new`: `C:\new`, "A=it's": "it's",
		`A='a\n "b" # c' # note`: `a\n "b" # c`, `A="a\n\"b\" \\n"`: "a\n\"b\" \\n", "A=\"one\r\ntwo\"\rB=1": "one\ntwo", "A=1\n\x1a": "1",
		"; note\nA=1 ; x": "1 ; x", "A=\"one \\\ntwo\"": "one two", "A='one \\\ntwo'": "one \\\ntwo", `A=C:\dir\`: `C:\dir\`, "A=C:\\\n\nB=1": `C:\`,
		`A=\\server\share`: `\\server\share`, "A=\"a\\`b\"": "a`b", "A": "inherited", "A=1\nexport A # note\nUNSET_1": "inherited", "2B=x\nC:D=y\nA=1": "1",
	} {
		env, err := readEnv(t, text)
		if got, set := env["A"]; err != nil || !set || got != want {
			t.Errorf("%q: got %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestEnvFileErrorsNameTheLineAndQuoteNothing(t *testing.T) {
	for line, want := range map[string]string{
		"s3cret": "not KEY=VALUE", "A: s3cret": "not KEY=VALUE", `A="s3cret`: "not closed", `A='s3'cret`: "follows the closing quote",
		"A=“s3cret”": "curly quote", "A=s3cret\xe9": "not UTF-8", "A=s3\x00": "not UTF-8",
		"A=s3 \\\ncret=1": "ends in a backslash", "A=`s3\ncret=1`": "manner of one program", `A=$'s3\n'`: "manner of one program", `A=s3\ cret`: "programs differ",
		`A=s3\$cret`: "programs differ", `A="s3"; B="cret"`: "follows the closing quote", `A='s3'\''cret'`: "follows the closing quote", `A="""s3`: "follows the closing quote",
	} {
		_, err := readEnv(t, "B='two\nlines'\n"+line)
		if err == nil {
			t.Fatalf("%q was accepted", line)
		}
		if _, cause, found := strings.Cut(err.Error(), ".env:3: "); !found || !strings.Contains(cause, want) || strings.Contains(cause, "s3") {
			t.Errorf("%q: got %q, want %q", line, err, want)
		}
	}
}
