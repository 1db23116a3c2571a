package hostile

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/testing/wittest"
)

// lateness is how long after its timeout a guest may end. It is generous, because the machine may be busy.
const lateness = 15 * time.Second

// An episode is one request to a hostile guest, and what happens around it.
type episode struct {
	role role
	// mind is nil for a preview 1 module, whose program is the body.
	mind *mind
	body []byte
	// The client declares a longer body than it sends if stalls, and may not read the response.
	stalls, isDeaf bool
	// The client leaves this long after its request has arrived, or once the guest has been in one call for boredom.
	leavesAfter, boredom time.Duration
	// reloadsAfter is 0 if the server does not reload.
	reloadsAfter time.Duration

	arrived, answered chan struct{}
	// heapBefore is what the heap held at the start. excess is set if the guest has taken it past its bound.
	heapBefore int
	excess     atomic.Pointer[string]
}

var largeBody = make([]byte, 2<<20)

func (s *stage) newEpisode(r role) *episode {
	return &episode{role: r, leavesAfter: time.Hour, boredom: 40 * time.Millisecond, arrived: make(chan struct{}), answered: make(chan struct{})}
}

func (e *episode) follow(recipes ...recipe) {
	e.mind = &mind{repertoire: e.role.repertoire, recipes: recipes, handles: map[kind][]uint32{}, called: map[string]bool{}}
	e.mind.pause = func(isLong bool) {
		if e.checkHeap(); isLong {
			awaitQuiet(e.checkHeap)
		}
	}
}

func (e *episode) checkHeap() {
	if e.excess.Load() != nil {
		return
	}
	if live := heapAbove(e.heapBefore + heapBound); live > 0 {
		e.excess.Store(new(fmt.Sprintf("the guest took %d MiB of the heap, most of it in %s", (live-e.heapBefore)>>20, largestHolder())))
	}
}

func (s *stage) randomEpisode(seed uint64) *episode {
	random := rand.New(rand.NewPCG(seed, 0))
	e := s.newEpisode(s.roles[wittest.Pick(random, 0, 0, 0, 3, 3, 3, random.IntN(len(s.roles)), random.IntN(len(s.roles)))])
	moment := func() time.Duration { return 1 + time.Duration(random.Int64N(int64(30*time.Millisecond))) }
	e.isDeaf = random.IntN(3) == 0
	if random.IntN(5) == 0 {
		e.leavesAfter = moment()
	}
	if random.IntN(8) == 0 {
		e.reloadsAfter = moment()
	}
	if e.role.repertoire == nil {
		e.body = randomScript(random)
		return e
	}
	// The server notices that a client has left only once it has read the body, so a large one mostly waits for the timeout.
	if e.role.timeout <= time.Second {
		e.body, e.stalls = largeBody[:wittest.Pick(random, 0, 100, len(largeBody))], random.IntN(3) == 0
	}
	p := e.role.newPlanner(random, s.words)
	var recipes []recipe
	for range wittest.Pick(random, 1, 1, 2, 4) {
		recipes = append(recipes, p.recipeFor(p.target()))
	}
	e.follow(recipes...)
	return e
}

// randomScript returns a program for the preview 1 module. Its arguments are descriptors, paths and lists of buffers,
// without regard to which a function takes.
func randomScript(random *rand.Rand) []byte {
	const entries, pathsOffset, buffersOffset = 40, 4096, 16 << 10
	program := make([]byte, scriptSize)
	for i := range 1024 {
		binary.LittleEndian.PutUint64(program[buffersOffset+8*i:], wittest.Pick[uint64](random, 0, 1, 1000, 1<<20)<<32|zeroesAt)
	}
	pairs := [][2]uint64{{scriptAt + buffersOffset, 1}, {scriptAt + buffersOffset, 100}, {zeroesAt, 30_000_000}, {zeroesAt, 16_384}}
	for i, at := 0, pathsOffset; len(paths[i]) < 8000; i, at = i+1, at+len(paths[i]) {
		copy(program[at:], paths[i])
		pairs = append(pairs, [2]uint64{uint64(scriptAt + at), uint64(len(paths[i]))})
	}
	for i := range entries {
		index := random.IntN(len(p1.Imports()))
		arguments := []uint64{wittest.Pick[uint64](random, 0, 1, 3, 3, 3, 4, 5)}
		for len(arguments) < 9 {
			if random.IntN(2) == 0 {
				arguments = append(arguments, wittest.Pick[uint64](random, 0, 1, 3, 66, scratchAt))
			} else {
				pair := wittest.Pick(random, pairs...)
				arguments = append(arguments, pair[0], pair[1])
			}
		}
		entry := binary.LittleEndian.AppendUint32(program[i*scriptEntrySize:][:0], uint32(index))
		entry = binary.LittleEndian.AppendUint32(entry, wittest.Pick[uint32](random, 1, 1, 1, 200))
		get(binary.Append(entry, binary.LittleEndian, arguments))
	}
	return program
}

func (e *episode) String() string {
	text := []string{fmt.Sprintf("%s; the client leaves after %v, is deaf: %t, stalls: %t", e.role.name, e.leavesAfter, e.isDeaf, e.stalls)}
	if m := e.mind; m != nil {
		for i, r := range m.recipes {
			text = append(text, fmt.Sprintf("recipe %d:\n%s", i, r))
		}
	}
	return strings.Join(text, "\n")
}

// play runs an episode until its guest has ended, and returns what went wrong, if anything.
func (s *stage) play(e *episode, usualHeap int) (failure string) {
	if e.heapBefore = usualHeap; heapWithGarbage() > usualHeap+heapBound/32 {
		e.heapBefore = liveHeap() // An instance that waits to be used again may hold some.
	}
	if e.mind != nil {
		e.mind.stretchHeap = e.heapBefore
	}
	var beside sync.WaitGroup
	conn := get(net.Dial("tcp", s.front.Listener.Addr().String()))
	s.current.Store(e)
	e.sendRequest(conn, &beside)
	<-e.arrived
	start := time.Now()
	if e.reloadsAfter > 0 {
		beside.Go(func() {
			time.Sleep(e.reloadsAfter)
			must(s.server.Reload(s.Context()))
		})
	}
	isLate := func() bool { return time.Since(start) > e.role.timeout+lateness }
	for isAnswered := false; !isAnswered && !isLate(); {
		select {
		case <-e.answered:
			isAnswered = true
		case <-time.After(2 * time.Millisecond):
			if e.mind == nil {
				e.checkHeap()
			} else if last := e.mind.lastCall.Load(); last != 0 && time.Since(time.Unix(0, last)) > e.boredom {
				_ = conn.Close()
			}
			if time.Since(start) > e.leavesAfter {
				_ = conn.Close()
			}
		}
	}
	_ = conn.Close()
	beside.Wait()
	for !s.isFree(e.role) {
		if isLate() {
			return fmt.Sprintf("the guest was still running %v after its timeout", lateness)
		}
	}
	s.restock()
	if excess := e.excess.Load(); excess != nil {
		return *excess
	}
	return ""
}

func (e *episode) sendRequest(conn net.Conn, beside *sync.WaitGroup) {
	declared := len(e.body)
	if e.stalls {
		declared++
	}
	get(fmt.Fprintf(conn, "POST /%s/ HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", e.role.name, declared))
	beside.Go(func() { _, _ = conn.Write(e.body) })
	if !e.isDeaf {
		beside.Go(func() { _, _ = io.Copy(io.Discard, conn) })
	}
}
