package static

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/sync/singleflight"
	"golang.org/x/sys/unix"
)

const (
	maxTags = 16_384
	// A file of largeSize or more keeps its tag when the tags of small files are dropped, since it is slow to hash.
	largeSize = 16 << 20
	// settleTime is longer than a tick of the file system's clock. Before it has passed, another write could leave the times as they are.
	settleTime = 2 * time.Second
)

// A version identifies a file's content on this machine.
type version struct {
	device, inode uint64
	size          int64
	changed       unix.Timespec
}

// A tagCache remembers the tags of versions, so that each is hashed once.
type tagCache struct {
	mu    sync.RWMutex
	known map[version]string
	// hashing lets the requests that come while a file is being hashed wait for that result.
	hashing singleflight.Group
}

var smallTags, largeTags tagCache

// tag returns the ETag. It goes by the content, since images and checkouts give files arbitrary times, and since all
// servers of a fleet must agree on it.
func (f *File) tag(stat *unix.Stat_t) (string, error) {
	tags := &smallTags
	if stat.Size >= largeSize {
		tags = &largeTags
	}
	v := version{uint64(stat.Dev), stat.Ino, stat.Size, stat.Ctim} //nolint:unconvert // Dev has other types on other platforms.
	tags.mu.RLock()
	tag := tags.known[v]
	tags.mu.RUnlock()
	if tag != "" {
		return tag, nil
	}
	hashed, err, _ := tags.hashing.Do(fmt.Sprint(v), func() (any, error) { return tags.hash(f, v) })
	return hashed.(string), err
}

func (c *tagCache) hash(content io.ReaderAt, v version) (string, error) {
	hasSettled := time.Since(time.Unix(v.changed.Unix())).Abs() > settleTime
	hash := xxh3.New()
	if _, err := io.Copy(hash, io.NewSectionReader(content, 0, v.size)); err != nil {
		return "", err
	}
	tag := fmt.Sprintf(`"%x"`, hash.Sum128().Bytes())
	if hasSettled {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.known == nil || len(c.known) >= maxTags {
			c.known = map[version]string{}
		}
		c.known[v] = tag
	}
	return tag, nil
}
