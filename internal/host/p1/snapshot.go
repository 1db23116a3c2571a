package p1

import (
	"errors"

	"github.com/runner/runner/internal/host/wasi"
)

var errFileIsOpen = errors.New("it has left a file open")

// A Snapshot has, for each of a reactor's descriptors, the number that it started with, or -1 where it is closed.
type Snapshot []int

// Snapshot returns the state of a reactor that has no descriptors but those that it started with.
func (s *Script) Snapshot() (Snapshot, error) {
	snapshot := make(Snapshot, len(s.files))
	for descriptor, f := range s.files {
		switch {
		case f == nil:
			snapshot[descriptor] = -1
		case !f.isInherited:
			return nil, errFileIsOpen
		default:
			snapshot[descriptor] = f.firstNumber
		}
	}
	return snapshot, nil
}

// NewReactor returns a reactor with the snapshot's descriptors, on a host with the same grants.
func (snapshot Snapshot) NewReactor(h *wasi.Host) *Script {
	s := NewReactor(h)
	inherited := s.files
	s.files = make([]*openFile, len(snapshot))
	for descriptor, firstNumber := range snapshot {
		if firstNumber >= 0 {
			s.files[descriptor] = inherited[firstNumber]
		}
	}
	return s
}
