package p2

import "errors"

var errHasChildren = errors.New("the guest gave up a resource while a stream or pollable made from it was still alive")

// family is embedded by resources that are, or can have, children: a parent
// must outlive them.
type family struct {
	parent   *family
	children int
}

// Release is called when the guest gives the resource up.
func (f *family) Release() {
	if f.children > 0 {
		panic(errHasChildren)
	}
	if f.parent != nil {
		f.parent.children--
	}
}

func (f *family) child() family {
	f.children++
	return family{parent: f}
}
