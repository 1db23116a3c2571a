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
	assignment = lazy.Regexp(`^(?:export[\pZ\t]+)?(\w[\w.:-]*)[\pZ\t]*=([\pZ\t]*)`)
	bareName   = lazy.Regexp(`^(?:export[\pZ\t]+)?(\w+)(?:[\pZ\t]+#.*|[\pZ\t\x1a]*)(?:\n|$)`)
	// A shell and systemd would remove these backslashes, and Docker would not.
	shellEscape = lazy.Regexp(`\\[ "'#$]`)
	quoted      = lazy.Regexp(`^(?:'[^']*'|"(?:[^"\\]|\\(?s:.))*")`)
	comment     = lazy.Regexp(`[\pZ\t]#.*`)
	escapes     = strings.NewReplacer(`\n`, "\n", `\r`, "\r", `\t`, "\t", `\"`, `"`, `\\`, `\`, `\$`, `$`, "\\`", "`", "\\\n", "")
)

// EnvFiles reads .env files, of which later ones win. A relative path is taken
// from base. No error holds any of a file's text.
func EnvFiles(paths []string, base string) (map[string]string, error) {
	env := map[string]string{}
	for _, path := range paths {
		path = From(base, path)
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
		if !strings.HasPrefix(text, "#") && !strings.HasPrefix(text, ";") {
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
		return passOn(text, env)
	}
	key, space, text := head[1], head[2], text[len(head[0]):]
	inQuotes := quoted().FindString(text)
	after, rest, _ := strings.Cut(text[len(inQuotes):], "\n")
	value := strings.TrimFunc(comment().ReplaceAllString(space+after, ""), isBlank)
	switch first, _ := utf8.DecodeRuneInString(value); {
	case inQuotes != "" && value != "" && first != '#':
		return "", errors.New("text follows the closing quote")
	case strings.HasPrefix(inQuotes, `"`):
		value = escapes.Replace(inQuotes[1 : len(inQuotes)-1])
	case inQuotes != "":
		value = inQuotes[1 : len(inQuotes)-1]
	case first == '"' || first == '\'':
		return "", errors.New("a quote is not closed")
	case strings.ContainsRune("“”‘’„", first):
		return "", errors.New("the value starts with a curly quote; use straight ones")
	case first == '`' || strings.HasPrefix(value, "$'") || strings.HasPrefix(value, `$"`):
		return "", errors.New("the value is quoted in the manner of one program; use single or double quotes")
	case strings.HasSuffix(after, `\`) && strings.HasSuffix(value, `\`) && !startsWithBlankLine(rest):
		return "", errors.New("the line ends in a backslash; put the value in double quotes to continue it, or in single quotes to keep the backslash")
	case shellEscape().MatchString(value):
		return "", errors.New("programs differ on a backslash before a space, quote, # or $; put the value in single quotes, where each character stands for itself")
	}
	if checkPair(key, value) != nil {
		return "", errors.New("the value is not UTF-8 text; save the file as UTF-8")
	}
	env[key] = value
	return rest, nil
}

func startsWithBlankLine(text string) bool {
	line, _, _ := strings.Cut(text, "\n")
	return strings.TrimFunc(line, isBlank) == ""
}

// passOn reads a bare name, which stands for this process's variable. Like Docker it passes over
// one that is not set. But text in lower case is then more likely the rest of a secret that was wrapped.
func passOn(text string, env map[string]string) (rest string, err error) {
	line := bareName().FindStringSubmatch(text)
	if line == nil {
		return "", errors.New("this line is not KEY=VALUE")
	}
	name := line[1]
	value, isSet := os.LookupEnv(name)
	switch {
	case !isSet && (name != strings.ToUpper(name) || name == strings.ToLower(name)):
		return "", errors.New("this line is not KEY=VALUE, and names no variable in runner's environment")
	case checkPair(name, value) != nil:
		return "", errors.New("the variable that this line names is not UTF-8 text")
	case isSet:
		env[name] = value
	}
	return text[len(line[0]):], nil
}
