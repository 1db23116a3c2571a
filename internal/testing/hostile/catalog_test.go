package hostile

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/host/link"
	"github.com/runner/runner/internal/host/p3"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// A kind is what a handle stands for. The host's resource types are their own numbers.
type kind = int

const (
	subtaskKind kind = 1000 + iota
	setKind
	// Each type of stream or future has two kinds from here on: its readable end, and then its writable one.
	firstChannelKind
)

// A function is something that the guest can call: an import, lowered in one way, or a built-in of the canonical ABI.
type function struct {
	index int
	// name is the import's, or that of the built-in. item is the part after the interface.
	name, item string
	component.FuncType
	// canon defines the core function, whose signature is as in [component.Signature].
	canon, signature string
	isImport         bool
	// startsSubtask says that an async function is called without waiting for it.
	startsSubtask bool
	// needsTask says that it may wait in a way that only a guest of WASI 0.3 can.
	needsTask bool
}

// A catalog is all that the guest can call, with the text that imports it.
type catalog struct {
	functions []*function
	imports   strings.Builder
	// named has the component's name for each resource and each type that needs one, by its key.
	named    map[string]string
	channels map[string]kind
	// resourceNames has the first name of each of the host's types.
	resourceNames map[kind]string
	types         int
}

func newCatalog() *catalog {
	c := &catalog{named: map[string]string{}, channels: map[string]kind{}, resourceNames: map[kind]string{}}
	// An interface can be imported only after those that define the resources it uses.
	for left := link.Interfaces(); len(left) > 0; {
		at := slices.IndexFunc(left, c.canImport)
		c.importInterface(left[at])
		left = slices.Delete(left, at, at+1)
	}
	c.addTaskBuiltins()
	return c
}

func typesOf(i wasi.Interface) map[string]component.FuncType {
	types := map[string]component.FuncType{}
	for item, fn := range i.Functions {
		types[item] = wit.Bind[*wasi.Host](fn).Type
	}
	return types
}

// walk visits a type and all that is in it.
func walk(t *component.Type, visit func(*component.Type)) {
	if t != nil {
		visit(t)
		for _, elem := range t.Elems {
			walk(elem, visit)
		}
	}
}

func isResource(t *component.Type) bool { return t.Kind == component.Own || t.Kind == component.Borrow }
func isChannel(t *component.Type) bool {
	return t.Kind == component.Stream || t.Kind == component.Future
}

func resourceKey(number int) string { return fmt.Sprint("resource ", number) }

// keyOf is the same for types of the same structure.
func keyOf(t *component.Type) string {
	if t == nil {
		return "_"
	}
	key := fmt.Sprint(t.Kind, t.Resource, t.Labels)
	for _, elem := range t.Elems {
		key += "(" + keyOf(elem) + ")"
	}
	return key
}

// kindOf returns the kind of a handle, a stream or a future.
func (c *catalog) kindOf(t *component.Type) (_ kind, isHandle bool) {
	if isChannel(t) {
		return c.channels[keyOf(t)], true
	}
	return t.Resource, isResource(t)
}

func (c *catalog) canImport(i wasi.Interface) bool {
	own, can := slices.Collect(maps.Values(i.Resources)), true
	for _, t := range typesOf(i) {
		for _, tuple := range []*component.Type{t.Params, t.Results} {
			walk(tuple, func(t *component.Type) {
				can = can && (!isResource(t) || slices.Contains(own, uint32(t.Resource)) || c.named[resourceKey(t.Resource)] != "")
			})
		}
	}
	return can
}

// A scope is where types are written: in the type of an imported instance, or else in the component itself.
type scope struct {
	*catalog
	text     *strings.Builder
	instance string
	local    map[string]string
	// exported has what the component is to alias from the instance, by key.
	exported map[string]string
}

func (c *catalog) topLevel() *scope { return &scope{catalog: c, text: &c.imports, local: c.named} }

func (c *catalog) freshName() string {
	c.types++
	return fmt.Sprint("t", c.types)
}

// export gives a type the name that a function's type needs it to have.
func (s *scope) export(key, name, bound string) string {
	id := "$" + s.freshName()
	fmt.Fprintf(s.text, "(export %q (type %s %s))\n", name, id, bound)
	s.local[key], s.exported[key] = id, name
	return id
}

// spell defines a type if need be, and returns how to refer to it.
func (s *scope) spell(t *component.Type) string {
	if t.Kind <= component.String {
		return t.Kind.String()
	}
	key := keyOf(t)
	if s.local[key] != "" {
		return s.local[key]
	}
	definition, id := s.define(t), "$"+s.freshName()
	fmt.Fprintf(s.text, "(type %s (%s %s))\n", id, t.Kind, definition)
	s.local[key] = id
	needsName := slices.Contains([]component.Kind{component.Record, component.Variant, component.Enum, component.Flags}, t.Kind)
	if s.instance != "" && (needsName || isChannel(t)) {
		return s.export(key, s.freshName(), "(eq "+id+")")
	}
	return id
}

func (s *scope) define(t *component.Type) string {
	if isResource(t) {
		if key := resourceKey(t.Resource); s.local[key] == "" {
			s.export(key, s.freshName(), "(eq "+s.named[key]+")")
		}
		return s.local[resourceKey(t.Resource)]
	}
	var parts []string
	for i := range max(len(t.Elems), len(t.Labels)) {
		part := ""
		if i < len(t.Elems) && t.Elems[i] != nil {
			part = s.spell(t.Elems[i])
		}
		switch {
		case t.Kind == component.Record:
			part = fmt.Sprintf("(field %q %s)", t.Labels[i], part)
		case t.Kind == component.Variant:
			part = fmt.Sprintf("(case %q %s)", t.Labels[i], part)
		case t.Kind == component.Enum, t.Kind == component.Flags:
			part = fmt.Sprintf("%q", t.Labels[i])
		case t.Kind == component.Result && i == 1 && part != "":
			part = "(error " + part + ")"
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, " ")
}

func (s *scope) spellFunc(t component.FuncType) string {
	text := ""
	if t.Async {
		text = "async"
	}
	for i, param := range t.Params.Elems {
		text += fmt.Sprintf(" (param %q %s)", []string{"self", "b", "c", "d", "e", "f", "g", "h"}[i], s.spell(param))
	}
	for _, result := range t.Results.Elems {
		text += " (result " + s.spell(result) + ")"
	}
	return text
}

func (c *catalog) importInterface(i wasi.Interface) {
	s := &scope{catalog: c, text: &strings.Builder{}, instance: "$" + c.freshName(), local: map[string]string{}, exported: map[string]string{}}
	for _, name := range slices.Sorted(maps.Keys(i.Resources)) {
		number := int(i.Resources[name])
		s.export(resourceKey(number), name, "(sub resource)")
		if c.resourceNames[number] == "" {
			c.resourceNames[number] = name
		}
	}
	types := typesOf(i)
	items := slices.Sorted(maps.Keys(types))
	for _, item := range items {
		spelt := s.spellFunc(types[item])
		fmt.Fprintf(s.text, "(export %q (func %s))\n", item, spelt)
	}
	fmt.Fprintf(&c.imports, "(import %q (instance %s\n%s))\n", i.Name, s.instance, s.text)
	for _, key := range slices.Sorted(maps.Keys(s.exported)) {
		if c.named[key] == "" {
			c.named[key] = "$" + c.freshName()
			fmt.Fprintf(&c.imports, "(alias export %s %q (type %s))\n", s.instance, s.exported[key], c.named[key])
		}
	}
	for _, item := range items {
		c.addImport(i.Name, item, s.instance, types[item])
		walk(types[item].Params, c.addChannel)
		walk(types[item].Results, c.addChannel)
	}
}

const withMemory = "(memory $memory) (realloc $realloc)"

func flatOrPointer(t *component.Type, most int) string {
	if len(t.Flat) > most {
		return "i"
	}
	return t.Flat
}

func (c *catalog) add(f function) {
	f.index = len(c.functions)
	c.functions = append(c.functions, &f)
}

func (c *catalog) addImport(interfaceName, item, instance string, t component.FuncType) {
	f := function{name: interfaceName + "#" + item, item: item, FuncType: t, isImport: true, needsTask: t.Async}
	f.canon = fmt.Sprintf("lower (func %s %q) %s", instance, item, withMemory)
	f.signature = flatOrPointer(t.Params, component.MaxFlatParams) + ">" + t.Results.Flat
	if len(t.Results.Flat) > component.MaxFlatResults {
		f.signature = flatOrPointer(t.Params, component.MaxFlatParams) + "i>"
	}
	if c.add(f); t.Async {
		f.canon, f.startsSubtask, f.needsTask = f.canon+" async", true, false
		f.signature = flatOrPointer(t.Params, component.MaxFlatAsyncParams) + flatOrPointer(t.Results, 0) + ">i"
		c.add(f)
	}
}

func tuple(elems ...*component.Type) *component.Type {
	return component.NewType(component.Tuple, elems, nil, 0)
}
func own(k kind) *component.Type    { return component.NewType(component.Own, nil, nil, k) }
func borrow(k kind) *component.Type { return component.NewType(component.Borrow, nil, nil, k) }

// builtin describes a built-in with component types, so that its calls are planned as those of an import are.
func builtin(canon, signature string, params ...*component.Type) function {
	name, _, _ := strings.Cut(canon, " ")
	return function{name: name, item: name, canon: canon, signature: signature, FuncType: component.FuncType{Params: tuple(params...), Results: tuple()}}
}

func (c *catalog) addChannel(t *component.Type) {
	if !isChannel(t) || c.channels[keyOf(t)] != 0 {
		return
	}
	readable := firstChannelKind + 2*len(c.channels)
	writable, id := readable+1, c.named[keyOf(t)]
	c.channels[keyOf(t)] = readable
	of := func(operation string) string { return fmt.Sprintf("%s.%s %s ", t.Kind, operation, id) }

	made := builtin(of("new"), ">I")
	made.Results = tuple(own(readable), own(writable)) // The two halves of its result.
	c.add(made)
	// A future takes only the address of its value, and the length that follows is passed over.
	values, copies := component.NewType(component.List, t.Elems, nil, 0), map[bool]string{true: "iii>i", false: "ii>i"}[t.Kind == component.Stream]
	c.add(builtin(of("read")+withMemory+" async", copies, borrow(readable), values))
	c.add(builtin(of("write")+withMemory+" async", copies, borrow(writable), values))
	c.add(builtin(of("cancel-read"), "i>i", borrow(readable)))
	c.add(builtin(of("cancel-write"), "i>i", borrow(writable)))
	c.add(builtin(of("drop-readable"), "i>", own(readable)))
	c.add(builtin(of("drop-writable"), "i>", own(writable)))
}

func (c *catalog) addTaskBuiltins() {
	for _, number := range slices.Sorted(maps.Keys(c.resourceNames)) {
		drop := builtin("resource.drop "+c.named[resourceKey(number)], "i>", own(number))
		drop.name += " " + c.resourceNames[number]
		c.add(drop)
	}
	newSet := builtin("waitable-set.new", ">i")
	newSet.Results = tuple(own(setKind))
	c.add(newSet)
	c.add(builtin("waitable.join", "ii>", borrow(subtaskKind), borrow(setKind)))
	c.add(builtin("waitable-set.poll (memory $memory)", "ii>i", borrow(setKind)))
	c.add(builtin("subtask.cancel", "i>i", own(subtaskKind)))

	response := entryType(p3.Version()).Results
	for _, f := range []function{
		builtin("thread.yield", ">i"),
		builtin("task.return (result "+c.topLevel().spell(response.Elems[0])+") (memory $memory)", response.Flat+">", response.Elems...),
	} {
		f.needsTask = true
		c.add(f)
	}
}

func entryType(v wasi.Version) component.FuncType { return wit.Bind[*wasi.Host](v.Handle).Type }
