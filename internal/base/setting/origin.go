package setting

import (
	"errors"
	"fmt"
)

// A Source is a way to give settings.
type Source int

// The sources. FromFile is runner.toml or a Spin manifest, and FromGo a field of a Go program's configuration.
const (
	FromDefault Source = iota
	FromFlag
	FromVariable
	FromFile
	FromGo
)

// An Origin is where a value was given.
type Origin struct {
	Source Source
	// Name is the setting as the user wrote it: --timeout, RUNNER_TIMEOUT, timeout or Limits.Timeout.
	Name string
	// File and Line are set for a value from a file, and Module if it stands in a module's table there.
	// Line is 0 if the file as a whole is the origin.
	File   string
	Line   int
	Module string
}

// FlagOrigin returns the origin of a value that was given as a flag.
func FlagOrigin(row *Row) Origin { return Origin{Source: FromFlag, Name: "--" + row.Name} }

// String returns the flag, the variable, the field, or the file and line.
func (o Origin) String() string {
	switch {
	case o.Source == FromDefault:
		return "default"
	case o.Source != FromFile:
		return o.Name
	case o.Line == 0:
		return o.File
	}
	return fmt.Sprintf("%s:%d", o.File, o.Line)
}

// An Error says that a value is wrong, and where it was given.
type Error struct {
	Row    *Row
	Origin Origin
	Err    error
}

func (e *Error) Error() string {
	switch {
	case e.Row.OnServer && e.Origin.Module != "" && !is[misspelling](e.Err): // The line is right, and the machine lacks what it names.
		return fmt.Sprintf("%s: module %q: %v", e.Origin.File, e.Origin.Module, e.Err)
	case is[fileError](e.Err) && e.Origin.Source != FromFile:
		return e.Err.Error()
	}
	return fmt.Sprintf("%v: %v", e.Origin, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// IsWrongUsage reports whether the fault is in the command line or its variables, and not in a file.
func (e *Error) IsWrongUsage() bool {
	return (e.Origin.Source == FromFlag || e.Origin.Source == FromVariable) && !is[fileError](e.Err)
}

// A fileError is a fault in a file that a value names. Its text starts with that file's name.
type fileError struct{ error }

func (e fileError) Unwrap() error { return e.error }

type misspelling struct{ error }

// Misspelled marks an error of a setting with [Row.OnServer] as a fault in its text, so that it is reported with its line.
func Misspelled(err error) error { return misspelling{err} }

// IsMisspelled reports whether an error is in the text of a value, and would be one on any machine.
func IsMisspelled(err error) bool { return is[misspelling](err) }

func is[E error](err error) bool {
	_, is := errors.AsType[E](err)
	return is
}
