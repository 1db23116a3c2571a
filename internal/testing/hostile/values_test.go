package hostile

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/runner/runner/internal/testing/postgrestest"
	"github.com/runner/runner/internal/testing/wittest"
	"github.com/runner/runner/internal/wasm/component"
)

// A vocabulary is what makes a call get somewhere. Every host in it is the test's own, on loopback or in the app.
type vocabulary struct {
	plainHost, secureHost, postgresHost string
	certificate                         string
	socketPorts                         []uint16
}

// wordsFor returns the texts that mean something to a function, or nil.
func (e *encoder) wordsFor(name string) []string {
	switch {
	case hasAny(name, "set-authority"):
		return []string{e.host}
	case hasAny(name, "set-path") && e.host == chainedHost:
		return probePaths
	case hasAny(name, "set-path"):
		return peerPaths
	case hasAny(name, "fields"):
		return append(slices.Repeat([]string{"a"}, 16), "b", "trailer", "content-length", "expect")
	case hasAny(name, "postgres") && hasAny(name, "set-ca-root"):
		return []string{e.words.certificate, strings.Repeat(e.words.certificate, 200)}
	case hasAny(name, "postgres") && hasAny(name, ".open", "[constructor]"):
		at := "@" + e.words.postgresHost + "?sslmode=disable"
		return []string{"postgres://ann" + at, "postgres://ann" + at, "postgres://bob:" + strings.Repeat("p", 16_000) + at, "postgres://" + postgrestest.DeafUser + at}
	case hasAny(name, "postgres"):
		return postgrestest.Statements
	case hasAny(name, "sqlite") && hasAny(name, "execute"):
		return statements
	case hasAny(name, "key-value", "keyvalue", "sqlite") && hasAny(name, "open"):
		return []string{"default", "default", slowStoreName}
	case hasAny(name, "key-value", "keyvalue"):
		return []string{"a", "b", strings.Repeat("k", 1024)}
	case hasAny(name, "filesystem"):
		return paths
	case hasAny(name, "resolve-addresses"):
		return []string{"localhost", "127.0.0.1"}
	}
	return nil
}

var (
	paths      = []string{"file", "file", "folder", ".", "folder/new", "link", "../outside", strings.Repeat("./", 2000) + "folder", strings.Repeat("./", 250_000) + "file"}
	statements = []string{
		"select 1", "select zeroblob(15000000)", "select ?", "begin", "begin immediate", "commit", "pragma foreign_keys = on",
		"with recursive n(i) as (select 1 union all select i + 1 from n limit 150000) select i from n",
		"with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n",
		"create table if not exists t (a)", "insert into t values (zeroblob(300000))", "delete from t",
		"create temp table if not exists u as select zeroblob(9000000)", "select * from pragma_optimize", "select 1" + strings.Repeat(" ", 500_000),
	}
)

// A place is where a value goes in a command: among the core arguments, which are 8 bytes each, or in its data.
type place struct {
	offset int
	isFlat bool
}

func (at place) moved(by component.Offset) place {
	if at.isFlat {
		return place{at.offset + 8*int(by.Flat), true}
	}
	return place{at.offset + int(by.Bytes), false}
}

// An encoder writes random arguments for one step.
type encoder struct {
	*planner
	*step
	dataAt int
	// isSmall is set within a long list, whose elements must not be large too.
	isSmall bool
}

func (e *encoder) allocate(size int) (offset int) {
	offset = len(e.command)
	e.command = append(e.command, make([]byte, (size+7)&^7)...)
	return offset
}

func (e *encoder) addressOf(offset int) uint64 { return uint64(e.dataAt + offset - commandHead) }

func (e *encoder) put(at place, size uint32, bits uint64) {
	if at.isFlat {
		size = 8
	}
	copy(e.command[at.offset:][:size], binary.LittleEndian.AppendUint64(nil, bits))
}

func (e *encoder) putRange(at place, address uint64, length, bytes int) {
	e.put(at, 4, address)
	e.put(at.moved(component.Offset{Bytes: 4, Flat: 1}), 4, uint64(length))
	if e.bytes += bytes; bytes > 30_000 && e.chance(0.8) {
		e.greed = 0 // A second large value would mostly just pass a limit on size, and end the episode.
	}
}

func (e *encoder) isGreedy() bool {
	return !e.isSmall && hasAny(e.name, e.greedyIn) && e.chance(e.greed)
}

func (e *encoder) value(t *component.Type, at place) {
	if t == nil {
		return
	}
	if k, isHandle := e.kindOf(t); isHandle {
		e.handles = append(e.handles, handleUse{at.offset, k, t.Kind != component.Borrow})
		return
	}
	switch t.Kind {
	case component.String:
		e.text(at)
	case component.List:
		e.list(t.Elems[0], at)
	case component.Record, component.Tuple:
		if len(t.Labels) > 0 && t.Labels[0] == "port" {
			e.loopbackAddress(t, at)
			return
		}
		for i, field := range t.Elems {
			e.value(field, at.moved(t.Offsets[i]))
		}
	case component.Variant, component.Enum, component.Option, component.Result:
		index := e.caseOf(t)
		e.put(at, t.DiscriminantSize, uint64(index))
		e.value(t.Elems[index], at.moved(component.Offset{Bytes: t.PayloadOffset, Flat: 1}))
	case component.Bool, component.Char:
		e.put(at, t.Size, e.Uint64N(2))
	case component.Flags:
		e.put(at, t.Size, wittest.Pick(e.Rand, 0, 1, 3, e.Uint64N(1<<len(t.Labels))))
	default:
		e.put(at, t.Size, wittest.Pick[uint64](e.Rand, 0, 1, 200, 4096, 65_536, 1<<20, 2<<20, 5_000_000, 1<<31, math.MaxUint64))
	}
}

func (e *encoder) caseOf(t *component.Type) int {
	switch {
	case t.Kind == component.Option && (hasAny(e.item, "request.set-") || e.chance(0.4)):
		return 1
	case t.Kind == component.Result && e.chance(0.6), slices.Contains(t.Labels, "ipv4") && e.chance(0.9):
		return 0
	case slices.Contains(t.Labels, "HTTPS") && e.chance(0.95):
		return slices.Index(t.Labels, map[bool]string{true: "HTTPS", false: "HTTP"}[e.host == e.words.secureHost])
	case slices.Contains(t.Labels, "connect") && e.chance(0.7):
		return slices.Index(t.Labels, "post")
	case slices.Contains(t.Labels, "internal-error") && e.chance(0.5):
		return len(t.Labels) - 1
	}
	return e.IntN(len(t.Elems))
}

// loopbackAddress is the only kind of address that the guest ever names.
func (e *encoder) loopbackAddress(t *component.Type, at place) {
	e.put(at, 2, uint64(wittest.Pick(e.Rand, e.words.socketPorts...)))
	field := slices.Index(t.Labels, "address")
	address, at := t.Elems[field], at.moved(t.Offsets[field])
	last := len(address.Elems) - 1
	if e.put(at.moved(address.Offsets[last]), address.Elems[last].Size, 1); last == 3 {
		e.put(at, 1, 127)
	}
}

func (e *encoder) text(at place) {
	words := e.wordsFor(e.name)
	if words == nil || e.isGreedy() && e.chance(0.1) {
		e.blob(at, false)
		return
	}
	word := wittest.Pick(e.Rand, words...)
	if e.isSmall { // Names that all differ take the most memory.
		word = fmt.Sprintf("%.3s%x", word, len(e.command))
	}
	offset := e.allocate(len(word))
	copy(e.command[offset:], word)
	e.putRange(at, e.addressOf(offset), len(word), len(word))
}

// blob points to letters, or to zeroes if there are not enough of those.
func (e *encoder) blob(at place, isOverwritten bool) {
	size := wittest.Pick(e.Rand, 0, 1, 1, 20)
	if isGreedy := e.isGreedy(); isGreedy && hasAny(e.name, "fields") {
		size = wittest.Pick(e.Rand, 33_000, 120_000, 250_000, 250_000)
	} else if isGreedy {
		size = wittest.Pick(e.Rand, 1000, 65_000, 131_073, 2<<20, 4<<20, 30_000_000, 30_000_000, 30_000_000, 30_000_000)
	}
	switch {
	case isOverwritten:
		e.putRange(at, scratchAt, min(size+1, 4<<20), 0)
	case size <= lettersSize:
		e.putRange(at, lettersAt, size, size)
	default:
		e.putRange(at, zeroesAt, size, size)
	}
}

func (e *encoder) list(elem *component.Type, at place) {
	isOverwritten := strings.HasSuffix(e.item, ".read")
	switch {
	case elem.Kind == component.U8:
		e.blob(at, isOverwritten)
		return
	case isOverwritten:
		e.putRange(at, scratchAt, wittest.Pick(e.Rand, 0, 1, 1000), 0)
		return
	}
	count, hasHandles := wittest.Pick(e.Rand, 0, 1, 1, 2), len(e.kindsIn(elem)) > 0
	if strings.HasPrefix(e.item, "future.") {
		count = 1
	} else if e.isGreedy() && !hasHandles {
		count = wittest.Pick(e.Rand, 1000, 4500, 5000, 5000, 900_000)
	}
	if count > 5000 {
		e.putRange(at, zeroesAt, count, count*int(elem.Size))
		return
	}
	offset, wasSmall := e.allocate(count*int(elem.Size)), e.isSmall
	e.isSmall = wasSmall || count > 2
	// Each element of a long list is either new or empty.
	for i := range wittest.Pick(e.Rand, count, min(count, 2), min(count, 2)) {
		e.value(elem, place{offset + i*int(elem.Size), false})
	}
	e.isSmall = wasSmall
	e.putRange(at, e.addressOf(offset), count, count*int(elem.Size))
}
