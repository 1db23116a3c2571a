package hostile

import (
	"context"
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/wasm/component"
)

const (
	// mostBytes bounds what one recipe passes to the host, some of which may reach the disk.
	mostBytes = 200 << 20
	// A recipe is repeated only as long as the heap grows by leastGrowth in each stretch.
	stretch, leastGrowth = 60 * time.Millisecond, 256 << 10
)

// A mind leads the guest through the recipes of one episode.
type mind struct {
	*repertoire
	recipes []recipe
	// pause is called while the guest stands still. A long one lets the host finish what it has begun.
	pause func(isLong bool)
	// lastCall is when the guest last asked, in Unix nanoseconds, or 0.
	lastCall atomic.Int64

	// mu guards the rest, which the test reads afterwards.
	mu sync.Mutex
	// These say what comes next.
	recipe, step, round int
	bytes               int
	calls               int
	last                *step
	// These are the time and the live heap when the current stretch began.
	stretchStart time.Time
	stretchHeap  int
	// handles has those of each kind, latest last.
	handles map[kind][]uint32
	called  map[string]bool
}

type mindKey struct{}

// next is the guest's import. A request without a mind returns at once.
func next(ctx context.Context, report []byte) []byte {
	m, _ := ctx.Value(mindKey{}).(*mind)
	if m == nil {
		return nil
	}
	m.lastCall.Store(0)
	defer func() { m.lastCall.Store(time.Now().UnixNano()) }()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.takeReport(report)
	for m.recipe < len(m.recipes) && ctx.Err() == nil {
		r := m.recipes[m.recipe]
		if m.step == len(r.steps) {
			m.step, m.round = r.loopFrom, m.round+1
		}
		if m.round == r.times || m.bytes > mostBytes || m.step == r.loopFrom && !m.isWorthRepeating() {
			m.pause(true)
			m.recipe, m.step, m.round, m.bytes = m.recipe+1, 0, 0, 0
			continue
		}
		s := r.steps[m.step]
		if m.step++; m.fillIn(s) {
			m.last, m.called[s.name] = s, true
			// Before a large call the host gets time to pass on the last one, so that the budget does not stop the guest first.
			if m.bytes, m.calls = m.bytes+s.bytes, m.calls+1; m.calls%256 == 0 || s.bytes > 200_000 {
				m.pause(s.bytes > 1<<20)
			}
			return s.command
		}
	}
	return nil
}

func (m *mind) isWorthRepeating() bool {
	if m.round == 0 {
		m.stretchStart = time.Now()
	}
	if time.Since(m.stretchStart) < stretch {
		return true
	}
	before := m.stretchHeap
	m.stretchHeap = liveHeap()
	m.stretchStart = time.Now()
	return m.stretchHeap >= before+leastGrowth
}

// fillIn reports whether the guest has all the handles for a step. An earlier call may have failed to make one.
func (m *mind) fillIn(s *step) bool {
	taken := map[kind]int{}
	for i := len(s.handles) - 1; i >= 0; i-- { // The last argument was made last.
		use := s.handles[i]
		at := len(m.handles[use.kind]) - 1 - taken[use.kind]
		if at < 0 {
			return false
		}
		binary.LittleEndian.PutUint32(s.command[use.offset:], m.handles[use.kind][at])
		if use.consumes {
			taken[use.kind]++
		}
	}
	for k, count := range taken {
		m.handles[k] = m.handles[k][:len(m.handles[k])-count]
	}
	return true
}

// takeReport notes the handles that the last call has returned.
func (m *mind) takeReport(report []byte) {
	const returned = 2
	core := binary.LittleEndian.Uint32(report)
	switch f := m.last; {
	case f == nil:
		for i, k := range m.given {
			m.handles[k] = append(m.handles[k], binary.LittleEndian.Uint32(report[4*i:]))
		}
	case f.startsSubtask && core != returned:
		m.handles[subtaskKind] = append(m.handles[subtaskKind], core>>4)
	case !f.startsSubtask && (!f.isImport || len(f.Results.Flat) <= component.MaxFlatResults):
		m.findHandles(f.Results, report, reportAt)
	default:
		m.findHandles(f.Results, report, resultsAt)
	}
}

func (m *mind) findHandles(t *component.Type, report []byte, at int) {
	if t == nil || at+8 > len(report) {
		return
	}
	word := binary.LittleEndian.Uint32(report[at:])
	if k, isHandle := m.kindOf(t); isHandle {
		m.handles[k] = append(m.handles[k], word)
		return
	}
	switch t.Kind {
	case component.Record, component.Tuple:
		for i, field := range t.Elems {
			m.findHandles(field, report, at+int(t.Offsets[i].Bytes))
		}
	case component.Variant, component.Option, component.Result:
		m.findHandles(t.Elems[report[at]], report, at+int(t.PayloadOffset))
	case component.List:
		if length := binary.LittleEndian.Uint32(report[at+4:]); length > 0 {
			m.findHandles(t.Elems[0], report, int(word))
		}
	}
}
