//go:build !linux || portable

package fileset

import (
	"errors"
	"os"
)

func openWithoutLinks(_, _ string) (*os.File, error) { return nil, errors.ErrUnsupported }
