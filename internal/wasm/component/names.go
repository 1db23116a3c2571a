package component

import (
	"slices"
	"strings"
)

// A Name is that of an import or export. Interface is empty for one that stands
// alone, and joins the names of nested instances with a "#".
type Name struct{ Interface, Item string }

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

// FindExports returns the exports that a name can mean. It tries an exact match first, then a match that ignores the
// export's version, and then one that ignores its interface.
func (p *Plan) FindExports(name string) []Export {
	for _, spell := range []func(Name) string{
		Name.String, func(n Name) string { return n.WithoutVersion().String() }, func(n Name) string { return n.Item },
	} {
		if found := slices.DeleteFunc(slices.Clone(p.Exports), func(e Export) bool { return spell(e.Name) != name }); len(found) > 0 {
			return found
		}
	}
	return nil
}

// ResourceName returns the name of a resource type. A plan does not store the name of one that the guest defines, so
// that is taken from an exported constructor or method, or else is "resource".
func (p *Plan) ResourceName(resource int) string {
	if p.Resources[resource].Instance == None {
		return p.Resources[resource].Name.Item
	}
	for _, export := range p.Exports {
		t := p.Lifts[export.Lift].Type
		name, self := "", []*Type(nil)
		if rest, ok := strings.CutPrefix(export.Name.Item, "[constructor]"); ok {
			name, self = rest, t.Results.Elems
		} else if rest, ok := strings.CutPrefix(export.Name.Item, "[method]"); ok {
			name, _, _ = strings.Cut(rest, ".")
			self = t.Params.Elems
		}
		if len(self) > 0 && (self[0].Kind == Own || self[0].Kind == Borrow) && self[0].Resource == resource {
			return name
		}
	}
	return "resource"
}
