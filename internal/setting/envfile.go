package setting

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/textfile"
)

// The libraries for this format expand $NAME and quote the file in their errors.
// Both are wrong for secrets, so it is read here.
var (
	assignment = lazy.Regexp(`^(?:export[\pZ\t]+)?([A-Za-z_][A-Za-z0-9_.-]*)[\pZ\t]*=([\pZ\t]*)`)
	quoted     = lazy.Regexp(`^(?:'[^']*'|"(?:[^"\\]|\\(?s:.))*")`)
	comment    = lazy.Regexp(`[\pZ\t]#.*`)
	escapes    = strings.NewReplacer(`\n`, "\n", `\r`, "\r", `\t`, "\t", `\"`, `"`, `\\`, `\`, `\$`, `$`)
)

// EnvFiles reads .env files, of which later ones win. A relative path is taken
// from base. No error holds any of a file's text.
func EnvFiles(paths []string, base string) (map[string]string, error) {
	env := map[string]string{}
	for _, path := range paths {
		path = from(base, path)
		content, err := os.ReadFile(path)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, errors.Unwrap(err))
		}
		text := string(textfile.Normalize(content))
		for rest := skipBlank(text); rest != ""; rest = skipBlank(rest) {
			start := len(text) - len(rest)
			if rest, err = readAssignment(rest, env); err != nil {
				return nil, fmt.Errorf("%s:%d: %w", path, 1+strings.Count(text[:start], "\n"), err)
			}
		}
	}
	return env, nil
}

// skipBlank passes over space and comments.
func skipBlank(text string) string {
	for {
		text = strings.TrimLeftFunc(text, isBlank)
		if !strings.HasPrefix(text, "#") {
			return text
		}
		_, text, _ = strings.Cut(text, "\n")
	}
}

// isBlank counts the byte-order mark and the end-of-file mark of DOS too.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\x1a' }

func readAssignment(text string, env map[string]string) (rest string, err error) {
	head := assignment().FindStringSubmatch(text)
	if head == nil {
		return "", errors.New("this line is not KEY=VALUE")
	}
	key, space, text := head[1], head[2], text[len(head[0]):]
	inQuotes := quoted().FindString(text)
	after, rest, _ := strings.Cut(text[len(inQuotes):], "\n")
	value := strings.TrimFunc(comment().ReplaceAllString(space+after, ""), isBlank)
	switch first, _ := utf8.DecodeRuneInString(value); {
	case inQuotes != "" && skipBlank(after) != "":
		return "", errors.New("text follows the closing quote")
	case strings.HasPrefix(inQuotes, `"`):
		value = escapes.Replace(inQuotes[1 : len(inQuotes)-1])
	case inQuotes != "":
		value = inQuotes[1 : len(inQuotes)-1]
	case first == '"' || first == '\'':
		return "", errors.New("a quote is not closed")
	case strings.ContainsRune("“”‘’„", first):
		return "", errors.New("the value starts with a curly quote; use straight ones")
	}
	if checkPair(key, value) != nil {
		return "", errors.New("the value is not UTF-8 text; save the file as UTF-8")
	}
	env[key] = value
	return rest, nil
}
