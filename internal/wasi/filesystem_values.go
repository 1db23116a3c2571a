package wasi

import (
	"strings"
	"time"

	"github.com/runner/runner/internal/wit"
)

type descriptorType string

func (descriptorType) EnumCases() []string {
	return strings.Fields("unknown block-device character-device directory fifo symbolic-link regular-file socket")
}

type advice string

func (advice) EnumCases() []string {
	return strings.Fields("normal sequential random will-need dont-need no-reuse")
}

type descriptorFlags uint8

const (
	mayRead descriptorFlags = 1 << iota
	mayWrite
	fileIntegritySync
	dataIntegritySync
	requestedWriteSync
	mayMutateDirectory

	anySync = fileIntegritySync | dataIntegritySync | requestedWriteSync
)

func (descriptorFlags) FlagNames() []string {
	return strings.Fields("read write file-integrity-sync data-integrity-sync requested-write-sync mutate-directory")
}

type pathFlags uint8

func (pathFlags) FlagNames() []string { return []string{"symlink-follow"} }
func (f pathFlags) follows() bool     { return f != 0 }

type openFlags uint8

const (
	openCreate openFlags = 1 << iota
	openDirectory
	openExclusive
	openTruncate
)

func (openFlags) FlagNames() []string { return strings.Fields("create directory exclusive truncate") }

type newTimestamp wit.Variant

func (newTimestamp) Cases() []wit.Variant {
	return append(wit.Plain("no-change", "now"), wit.Variant{Case: "timestamp", Payload: datetime{}})
}

// time returns the zero time for no change.
func (t newTimestamp) time() time.Time {
	if given, ok := t.Payload.(datetime); ok {
		return time.Unix(int64(given.Seconds), int64(given.Nanoseconds))
	}
	if t.Case == "now" {
		return time.Now()
	}
	return time.Time{}
}
