package static

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

const (
	// maxHashed bounds the work of the first request for a file.
	maxHashed = 16 << 20
	maxTags   = 16_384
	// settleTime is longer than a tick of the file system's clock. Before it has passed, another write could leave the times as they are.
	settleTime = 2 * time.Second
)

// A version identifies a file's content on this machine.
type version struct {
	device, inode uint64
	size          int64
	changed       unix.Timespec
}

var tags = struct {
	sync.RWMutex
	known map[version]string
}{known: map[version]string{}}

// tag returns the ETag. It goes by the content, since images and checkouts give files arbitrary times.
func (f *File) tag() string {
	var stat unix.Stat_t
	if f.info.Size() > maxHashed || unix.Fstat(int(f.Fd()), &stat) != nil {
		return f.tagByTime()
	}
	v := version{uint64(stat.Dev), stat.Ino, stat.Size, stat.Ctim} //nolint:unconvert // Dev has other types on other platforms.
	tags.RLock()
	tag := tags.known[v]
	tags.RUnlock()
	if tag != "" {
		return tag
	}
	hash := xxh3.New()
	if _, err := io.Copy(hash, io.NewSectionReader(f, 0, stat.Size)); err != nil {
		return f.tagByTime()
	}
	tag = fmt.Sprintf(`"%x"`, hash.Sum128().Bytes())
	if time.Since(time.Unix(stat.Ctim.Unix())) > settleTime {
		tags.Lock()
		defer tags.Unlock()
		if len(tags.known) >= maxTags {
			clear(tags.known)
		}
		tags.known[v] = tag
	}
	return tag
}

func (f *File) tagByTime() string {
	return fmt.Sprintf(`"%x-%x"`, f.info.Size(), f.info.ModTime().UnixNano())
}
