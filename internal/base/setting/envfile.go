package setting

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/textfile"
)

// The libraries for this format expand $NAME and quote the file in their errors.
// Both are wrong for secrets, so it is read here.
var (
	assignment = lazy.Regexp(`^(?:export[\pZ\t]+)?(\w[\w.:-]*)[\pZ\t]*=([\pZ\t]*)`)
	bareName   = lazy.Regexp(`^(?:export[\pZ\t]+)?(\w+)(?:[\pZ\t]+#.*|[\pZ\t\x1a]*)$`)
	// A shell and systemd would remove these backslashes, and Docker would not.
	shellEscape = lazy.Regexp(`\\[ "'#$]`)
	quoted      = lazy.Regexp(`^(?:'[^']*'|"(?:[^"\\]|\\(?s:.))*")`)
	comment     = lazy.Regexp(`([^\\]|^)[\pZ\t]#.*`)
	escapes     = strings.NewReplacer(`\n`, "\n", `\r`, "\r", `\t`, "\t", `\"`, `"`, `\\`, `\`, `\$`, `$`, "\\`", "`", "\\\n", "")
)

// An envEntry is one variable of a .env file, before its escapes are read.
type envEntry struct {
	// position is the file and line. key is empty if the line has none.
	position, key string
	// text is the value without its quotes. quote is the one that stood around it, or 0.
	text  string
	quote byte
	// line is the entry's first line, which must not be shown. err is what is wrong with the entry.
	line string
	err  error
}

// ParseEnvFile is the parser of a setting that names a .env file. No error holds any of the file's text.
func ParseEnvFile(given Given) (Variables, error) {
	entries, err := readEnvEntries(From(given.Folder, given.Text), given.Env)
	if err != nil {
		return nil, fileError{err}
	}
	variables := Variables{}
	for _, entry := range entries {
		if variables[entry.key], err = entry.unexpanded(); err != nil {
			return nil, fileError{fmt.Errorf("%s: %w", entry.position, err)}
		}
	}
	return variables, nil
}

// unexpanded returns the value as it is meant in a file whose $NAME stands for itself.
func (e envEntry) unexpanded() (string, error) {
	switch {
	case e.err != nil:
		return "", e.err
	case e.quote == '"':
		return escapes.Replace(e.text), nil
	case e.quote == 0 && shellEscape().MatchString(e.text):
		return "", errors.New("programs differ on a backslash before a space, quote, # or $; put the value in single quotes, where each character stands for itself")
	}
	return e.text, nil
}

// readEnvEntries goes on after a line that is wrong, and leaves it to the caller whether that matters.
func readEnvEntries(path string, env Environment) (entries []envEntry, _ error) {
	content, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	text, number := string(content), 1
	for rest := skipBlank(text); rest != ""; rest = skipBlank(rest) {
		number += strings.Count(text[:len(text)-len(rest)], "\n")
		text = rest
		entry := envEntry{position: fmt.Sprintf("%s:%d", path, number)}
		entry.line, rest, _ = strings.Cut(text, "\n")
		if head := assignment().FindStringSubmatch(entry.line); head != nil {
			entry.key = head[1]
			rest, entry.err = entry.readValue(head[2], text[len(head[0]):])
		} else {
			entry.err = entry.passOn(env)
		}
		if entry.key != "" || entry.err != nil {
			entries = append(entries, entry)
		}
	}
	return entries, nil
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

// readValue reads the value at the start of text, which follows the = and this space. It returns the lines after it.
func (e *envEntry) readValue(space, text string) (rest string, err error) {
	inQuotes := quoted().FindString(text)
	after, rest, _ := strings.Cut(text[len(inQuotes):], "\n")
	e.text = strings.TrimFunc(comment().ReplaceAllString(space+after, "$1"), isBlank)
	switch first, _ := utf8.DecodeRuneInString(e.text); {
	case inQuotes != "" && e.text != "" && first != '#':
		// The quote may have been left open, so that what seems to close it belongs to a later variable.
		_, rest, _ = strings.Cut(text, "\n")
		return rest, errors.New("text follows the closing quote")
	case inQuotes != "":
		e.text, e.quote = inQuotes[1:len(inQuotes)-1], inQuotes[0]
	case first == '"' || first == '\'':
		return rest, errors.New("a quote is not closed")
	case strings.ContainsRune("“”‘’„", first):
		return rest, errors.New("the value starts with a curly quote; use straight ones")
	case first == '`' || strings.HasPrefix(e.text, "$'") || strings.HasPrefix(e.text, `$"`):
		return rest, errors.New("the value is quoted in the manner of one program; use single or double quotes")
	case strings.HasSuffix(after, `\`) && strings.HasSuffix(e.text, `\`) && !startsWithBlankLine(rest):
		return rest, errors.New("the line ends in a backslash; put the value in double quotes to continue it, or in single quotes to keep the backslash")
	}
	if CheckVariable(e.key, e.text) != nil {
		return rest, errors.New("the value is not UTF-8 text; save the file as UTF-8")
	}
	return rest, nil
}

func startsWithBlankLine(text string) bool {
	line, _, _ := strings.Cut(text, "\n")
	return strings.TrimFunc(line, isBlank) == ""
}

// passOn reads a bare name, which stands for this process's variable. Like Docker it passes over one that is not set,
// and leaves the key empty. But text in lower case is then more likely the rest of a secret that was wrapped.
func (e *envEntry) passOn(env Environment) error {
	line := bareName().FindStringSubmatch(e.line)
	if line == nil {
		return errors.New("this line is not KEY=VALUE")
	}
	name := line[1]
	value, isSet := env(name)
	switch {
	case !isSet && (name != strings.ToUpper(name) || name == strings.ToLower(name)):
		return errors.New("this line is not KEY=VALUE, and names no variable in runner's environment")
	case CheckVariable(name, value) != nil:
		return errors.New("the variable that this line names is not UTF-8 text")
	case isSet:
		e.key, e.text, e.quote = name, value, '\''
	}
	return nil
}
