//go:build !linux || portable

package pages

import "errors"

// Without a tracker, pages are compared and never dropped, and an image is copied into each memory.

func systemTrackers() []Tracker { return nil }

func drop([]byte) error { return errors.ErrUnsupported }

type imageFile struct{}

func newImageFile([]byte) (*imageFile, error) { return nil, errors.ErrUnsupported }

func (*imageFile) mapOver([]byte) (func() error, error) {
	return func() error { return nil }, errors.ErrUnsupported
}
