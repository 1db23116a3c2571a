package e2e

import (
	encoding "encoding/binary"
	"fmt"
	"strings"
	"testing"
)

const componentHeader, moduleHeader = "\x00asm\x0d\x00\x01\x00", "\x00asm\x01\x00\x00\x00"

func section(id byte, content string) string { return string(id) + string(withSize([]byte(content))) }

// listSection has the same item count times.
func listSection(id byte, count int, item string) string {
	return section(id, string(encoding.AppendUvarint(nil, uint64(count)))+strings.Repeat(item, count))
}

func aThousand(format string) string {
	var text strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&text, format, i)
	}
	return text.String()
}

// Each file is ten times past a limit, or multiplies something that has none. runner gets
// a fixed amount of CPU time and memory for it, which a cost that grows faster than the file would exceed.
func TestWorkIsInProportionToSizeEvenFarPastEveryLimit(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	const coreModule, coreInstance, component, instance, types = 1, 2, 4, 5, 7
	const accepted = "no handler" // It has been flattened, validated and compiled.
	thousands := func(count int, body string) string {
		return "(component " + copiesOf(count, copiesOf(1000, body)) + ")"
	}
	// instantiated makes 9,900 instances of a binary core module.
	instantiated := func(module string) string {
		hundred := componentHeader + section(coreModule, module) + listSection(coreInstance, 100, "\x00\x00\x00")
		return componentHeader + section(component, hundred) + listSection(instance, 99, "\x00\x00\x00")
	}
	nested := componentHeader
	for range 1000 {
		nested = componentHeader + section(component, nested)
	}
	millionTypes := section(coreModule, moduleHeader+listSection(1, 1_000_000, "\x60\x00\x00"))
	longName := strings.Repeat("n", 90_000)
	for name, c := range map[string][2]string{
		"nesting":             {nested, "nested more than 100 deep"},
		"definitions":         {componentHeader + listSection(types, 80<<20, "\x7f"), "more than 8 MiB of definitions"},
		"definitions as made": {thousands(10, strings.Repeat("(type u8)", 8000)), "comes to more than 8 MiB"},
		"core modules":        {componentHeader + strings.Repeat(section(coreModule, moduleHeader), 10_000), "more than 1000 core modules"},
		"components":          {componentHeader + strings.Repeat(section(component, componentHeader), 10_000), "more than 1000 nested components"},
		"core items":          {componentHeader + strings.Repeat(millionTypes, 20), "more than 2000000 types, functions"},
		"one group of types":  {componentHeader + section(coreModule, moduleHeader+section(1, "\x01\x4e\x80\xad\xe2\x04"+strings.Repeat("\x5f\x00", 10_000_000))), "too many types"},
		"core instances":      {thousands(100, instancesOf(1, "")), "more than 10000 core instances"},
		"records":             {thousands(1, instancesOf(1, strings.Repeat("(func)", 20_000))), "64 MiB of records"},
		"stores":              {"(component " + copiesOf(10, copiesOf(256, ownStore(""))) + ")", "more than 256 component instances with core code"},
		"component instances": {thousands(1000, ""), "more than 100000 component instances"},
		"resource types":      {thousands(1, strings.Repeat("(type (resource (rep i32)))", 1000)), "more than 100000 resource types"},
		"lowered functions":   {thousands(1, strings.Repeat("(core func (canon waitable-set.new))", 1000)), "more than 100000 lowered functions"},
		"lifted functions": {
			thousands(1, "(type $f (func))"+instancesOf(1, `(func (export "f"))`)+`(alias core export 0 "f" (core func))`+strings.Repeat("(func (type $f) (canon lift (core func 0)))", 1000)),
			"more than 100000 lifted functions",
		},
		// wasmtime's own limit on the size of a type comes first for these two.
		"imports": {"(component (type $i (instance " + aThousand(`(export "f%d" (func))`) + "))" + aThousand(`(import "i%d" (instance (type $i)))`) + ")", "size exceeds the limit"},
		"exports": {
			"(component " + instancesOf(1, `(func (export "f"))`) + `(func $f (canon lift (core func 0 "f"))) (instance $i ` +
				aThousand(`(export "f%d" (func $f))`) + ")" + aThousand(`(export "i%d" (instance $i))`) + ")", "exceeds",
		},
		"memories":       {thousands(1, instancesOf(1, "(memory 0)")), "1,000 memories"},
		"tables":         {"(component " + instancesOf(640, "(table 0 funcref)") + ")", "640 tables"},
		"table elements": {"(component " + instancesOf(1, "(table 5000000 funcref)") + ")", "5,000,000 elements"},
		"long names": {
			thousands(9, `(core module $A (func (export "f"))) (core instance $a (instantiate $A)) (core module $B (import "`+longName+`" "f" (func)))
				(core instance (instantiate $B (with "`+longName+`" (instance $a))))`), "comes to more than 8 MiB",
		},
		"custom sections":             {instantiated(moduleHeader + strings.Repeat(section(0, "\x00"), 9_000_000)), accepted},
		"most stores":                 {"(component " + copiesOf(256, ownStore("")) + ")", accepted},
		"most core instances":         {"(component " + copiesOf(10, instancesOf(1000, "")) + ")", accepted},
		"most modules and components": {componentHeader + strings.Repeat(section(component, componentHeader+section(coreModule, moduleHeader)), 1000), accepted},
		// A module's type can declare fewer types than that, so the bundled engine cannot go by an outline.
		"many types": {componentHeader + section(coreModule, moduleHeader+listSection(1, 200_000, "\x60\x00\x00")), accepted},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProject(t)
			p.limitProcesses("-t 30", "-d 1500000")
			contains(t, p.run(1, "precompile", p.write("large.wasm", c[0])).output(), "large.wasm: ", c[1])
		})
	}
}
