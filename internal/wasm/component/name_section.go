package component

import (
	"bytes"
	"strings"

	"github.com/ianlancetaylor/demangle"
)

const (
	nameSection = "name"
	// Its subsections for the module's name and for those of its functions. wasmtime shows no others.
	moduleNameSubsection, functionNamesSubsection = 0, 1

	// maxNameLog bounds a name in a backtrace to 1 KiB.
	maxNameLog = 10
)

// NameGuard comes before a name to keep wasmtime from demangling it. No mangled name starts with it.
const NameGuard = " "

// WithSafeNames returns the core module with names that wasmtime can print in little time and memory.
//
// wasmtime demangles a function's name whenever it prints one, in the server and without a limit. A C++ name of a few
// hundred bytes can stand for gigabytes of text, or take hours to parse. So such names are demangled here, within
// a limit, and then guarded. A module that cannot be read is returned as it is, for the compiler to refuse.
func WithSafeNames(module []byte) (safe []byte) {
	safe = module
	var unreadable error
	defer catch(&unreadable)
	r := newReader(module)
	r.take(len(moduleHeader))
	var rewritten []byte
	copiedTo := 0
	for !r.done() {
		start := r.at
		id, content := r.section()
		if id != sectionCustom || content.name() != nameSection {
			continue
		}
		rewritten = append(rewritten, module[copiedTo:start]...)
		rewritten, copiedTo = appendSection(rewritten, sectionCustom, safeNames(content)), r.at
	}
	if rewritten == nil {
		return module
	}
	return append(rewritten, module[copiedTo:]...)
}

// safeNames writes a name section anew, so that wasmtime sees nothing in it that has not been read here. A damaged
// section does not make a module invalid, so what comes before the damage is kept.
func safeNames(r *reader) (section []byte) {
	section = appendName(nil, nameSection)
	var damage error
	defer catch(&damage)
	for !r.done() {
		id := r.byte()
		switch content := newReader(r.take(r.u32())); id {
		case moduleNameSubsection:
			section = appendSection(section, id, appendName(nil, clipName(content.name())))
		case functionNamesSubsection:
			count := content.u32()
			names := appendIndex(make([]byte, 0, content.end), count)
			for range count {
				names = appendIndex(names, content.u32())
				names = appendName(names, safeName(content.nameBytes()))
			}
			section = appendSection(section, id, names)
		}
	}
	return section
}

func safeName(raw []byte) string {
	name := clipName(string(raw))
	// Whatever can nest in a C++ name, or refer back, starts with a capital.
	if !bytes.ContainsFunc(raw, isCapital) || isPlainPath(name) {
		return name
	}
	if strings.HasPrefix(name, "_") {
		name = demangle.Filter(name, demangle.MaxLength(maxNameLog))
	}
	return NameGuard + clipName(name)
}

func isCapital(r rune) bool { return 'A' <= r && r <= 'Z' }

func clipName(name string) string {
	return strings.ToValidUTF8(name[:min(len(name), 1<<maxNameLog)], "")
}

// isPlainPath recognises a mangled name that is only a list of words, as nearly all of Rust's are. There may be tens of
// thousands, so it saves time to leave them to wasmtime, which demangles only the few that it prints.
func isPlainPath(name string) bool {
	rest, isNested := strings.CutPrefix(name, "_ZN")
	for isNested && rest != "E" {
		length, digits := 0, 0
		for ; digits < min(len(rest), 4) && '0' <= rest[digits] && rest[digits] <= '9'; digits++ {
			length = 10*length + int(rest[digits]-'0')
		}
		if length == 0 || rest[0] == '0' || digits+length > len(rest) || digits == 4 {
			return false
		}
		rest = rest[digits+length:]
	}
	return isNested
}
