package bug

import (
	"errors"
	"fmt"
	"reflect"
)

var errAbsent = errors.New("no error matches this one")

// CheckError is for an error from an embedding program. If reading or unwrapping it panics, as with a nil pointer inside the
// interface, that is the program's fault and must not count as ours later. The result completes "the function ...".
func CheckError(err error) (broken error) {
	defer func() {
		r := recover()
		switch value := reflect.ValueOf(err); {
		case r == nil:
		case value.Kind() == reflect.Pointer && value.IsNil():
			broken = fmt.Errorf("returned a nil %T as its error, which is not a nil error", err)
		default:
			broken = fmt.Errorf("returned a %T as its error, whose methods panic: %v", err, r)
		}
	}()
	if err != nil {
		_, _ = err.Error(), errors.Is(err, errAbsent)
		_, _ = errors.AsType[interface {
			error
			isAbsent()
		}](err)
	}
	return nil
}
