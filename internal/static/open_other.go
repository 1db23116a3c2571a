//go:build !linux

package static

import (
	"errors"
	"os"
)

func openWithoutLinks(string) (*os.File, error) { return nil, errors.ErrUnsupported }
