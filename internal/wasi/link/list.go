package link

import (
	"maps"
	"slices"

	"github.com/runner/runner/internal/wasi"
)

// Interfaces returns every interface that the host provides to components, in order of name.
func Interfaces() (list []wasi.Interface) {
	for _, name := range slices.Sorted(maps.Keys(provided().interfaces)) {
		list = append(list, provided().interfaces[name])
	}
	return list
}
