package main

import (
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"

	"golang.org/x/sync/errgroup"
)

// sameMemory allows for the noise in a reading of resident memory.
const sameMemory = 1.1

func streamingMemory() []row { return []row{streaming("Peak memory, streaming 1 GiB", echoGuest)} }

func streaming(label, guest string) row {
	output(runnerBinary, "precompile", guest)
	peak := func(size int64) func() float64 {
		return func() float64 {
			s := ours("--max-body=2GiB", "--timeout=5m", guest).start()
			defer s.stop()
			s.await("/", "")
			sent, received := crc32.NewIEEE(), crc32.NewIEEE()
			response := get(client.Post(s.url, "", io.TeeReader(io.LimitReader(rand.NewChaCha8([32]byte{}), size), sent)))
			defer response.Body.Close()
			if n := get(io.Copy(received, response.Body)); n != size || sent.Sum32() != received.Sum32() {
				must(fmt.Errorf("%d of %d bytes came back, or other bytes", n, size))
			}
			return s.memory("VmHWM")
		}
	}
	got := alternate(*rounds, peak(1<<30), peak(100<<20))
	return row{label, "our own 100 MiB", "MiB", got[0], got[1], atMost(sameMemory)}
}

func steadyMemory() []row {
	const connections = 8
	output(runnerBinary, "precompile", helloGuest)
	keepAlive := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: connections}}
	after := func(s *server, requests int) float64 {
		var workers errgroup.Group
		for range connections {
			workers.Go(func() error {
				for range requests / connections {
					response, err := keepAlive.Get(s.url)
					if err != nil {
						return err
					}
					body, _ := io.ReadAll(response.Body)
					if _ = response.Body.Close(); string(body) != "Hello from C!\n" {
						return fmt.Errorf("the answer was %q", body)
					}
				}
				return nil
			})
		}
		must(workers.Wait())
		return s.memory("VmRSS")
	}
	var early samples
	late := alternate(min(*rounds, 3), func() float64 {
		s := ours(helloGuest).start()
		defer s.stop()
		s.await("/", "Hello from")
		early = append(early, after(s, 10_000))
		return after(s, 190_000)
	})
	return []row{{"Resident memory after 200,000 requests", "our own after 10,000", "MiB", late[0], early, atMost(sameMemory)}}
}
