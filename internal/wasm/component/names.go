package component

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// A Name is that of an import or export. Interface is empty for one that stands
// alone, and joins the names of nested instances with a "#".
type Name struct{ Interface, Item string }

// ParseName is the inverse of [Name.String].
func ParseName(text string) Name {
	at := strings.LastIndexByte(text, '#')
	return Name{text[:max(at, 0)], text[at+1:]}
}

func (n Name) String() string {
	if n.Interface == "" {
		return n.Item
	}
	return n.Interface + "#" + n.Item
}

// WithoutVersion turns a:b/c@1.0.0#f into a:b/c#f.
func (n Name) WithoutVersion() Name {
	if base, version, found := strings.Cut(n.Interface, "@"); found && !strings.Contains(version, "#") {
		n.Interface = base
	}
	return n
}

// release returns the three numbers of the interface's version. It returns nil for a pre-release, or if there is no version.
func (n Name) release() (numbers []uint64) {
	_, version, _ := strings.Cut(n.Interface, "@")
	if strings.Contains(version, "#") {
		return nil
	}
	version, _, _ = strings.Cut(version, "+")
	for part := range strings.SplitSeq(version, ".") {
		number, err := strconv.ParseUint(part, 10, 64)
		if err != nil {
			return nil
		}
		numbers = append(numbers, number)
	}
	if len(numbers) != 3 {
		return nil
	}
	return numbers
}

// IsCompatible reports whether two names differ only in versions that can stand for each other, in either direction. As in
// wasmtime, those share their major version, or below 1.0 their minor one. A pre-release or a 0.0.x stands for no other.
func (n Name) IsCompatible(other Name) bool {
	if n.WithoutVersion() != other.WithoutVersion() {
		return false
	}
	ours, theirs := n.release(), other.release()
	return ours != nil && theirs != nil && ours[0] == theirs[0] && (ours[0] != 0 || ours[1] != 0 && ours[1] == theirs[1])
}

// LatestCompatible returns the index of the name with the highest version that can stand for n, or [None].
func (n Name) LatestCompatible(names []Name) int {
	latest := None
	for i, name := range names {
		if n.IsCompatible(name) && (latest == None || slices.Compare(name.release(), names[latest].release()) > 0) {
			latest = i
		}
	}
	return latest
}

// FindExports returns the exports that a name can mean. It tries an exact match first, then a match that ignores the
// export's version, then one that ignores its interface, and then a compatible version.
func (p *Plan) FindExports(name string) []Export {
	for _, spell := range []func(Name) string{
		Name.String, func(n Name) string { return n.WithoutVersion().String() }, func(n Name) string { return n.Item },
	} {
		if found := slices.DeleteFunc(slices.Clone(p.Exports), func(e Export) bool { return spell(e.Name) != name }); len(found) > 0 {
			return found
		}
	}
	names := make([]Name, len(p.Exports))
	for i, export := range p.Exports {
		names[i] = export.Name
	}
	if at := ParseName(name).LatestCompatible(names); at != None {
		return []Export{p.Exports[at]}
	}
	return nil
}

// ResourceName returns the name of a resource type. One that the guest defines and does not export has none.
func (p *Plan) ResourceName(resource int) string {
	return cmp.Or(p.Resources[resource].Name.Item, "resource")
}

// nameType gives a type the name under which it is imported or exported. Types of one structure are one [Type], so one that has
// two names keeps neither, rather than show the wrong one.
func (f *flattener) nameType(item any, name Name) {
	switch item := item.(type) {
	case resourceIndex:
		if resource := &f.plan.Resources[item]; resource.Name == (Name{}) {
			resource.Name = name
		}
	case *Type:
		switch {
		case item.Labels == nil:
		case !f.isNamed[item]:
			item.Name, f.isNamed[item] = name.Item, true
		case item.Name != name.Item:
			item.Name = ""
		}
	}
}
