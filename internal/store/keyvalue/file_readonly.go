package keyvalue

import (
	"context"
	"errors"
	"fmt"

	"github.com/runner/runner/internal/store/sqlite"
)

// newReadOnlySession opens a file that this process may not write, for the reason given. Without the right to write
// there is no lock to take, and nothing that a [preparation] would mend can be mended.
func newReadOnlySession(ctx context.Context, path, target string, why error) (*session, error) {
	if header, _ := sqlite.ReadHeader(target); isFormat1(header) {
		return nil, fmt.Errorf("it has format 1, and cannot be read before it is migrated: %w", why)
	}
	seen, err := sight(path)
	if err != nil {
		return nil, err
	}
	s := &session{path: path, target: target, whyReadOnly: why, closed: make(chan struct{})}
	s.logStamp, _ = sqlite.StampOf(target + sqlite.LogSuffix)
	s.indexStamp, _ = sqlite.StampOf(target + sqlite.IndexSuffix)
	s.lastSeen.Store(&seen)
	access, err := chooseAccess(ctx, target, seen.token)
	var tables []*fileTable
	if err == nil {
		tables, err = openTables(target, readerCount(), access)
	}
	// A process that may write can have moved the store on, so that the header and the log seemed not to match.
	if err != nil || access.Alone {
		if now, _ := sqlite.StampOf(path); now != seen.stamp {
			closeTables(tables)
			err = errReplaced
		}
	}
	if err != nil {
		return nil, err
	}
	s.setReaders(tables)
	return s, nil
}

// chooseAccess decides whether the file is read with its write-ahead log or alone, by the rules of
// [preparation.pairWithLog]. It verifies the whole store unless the lock file's record vouches for it.
func chooseAccess(ctx context.Context, path string, inHeader int32) (sqlite.Options, error) {
	access := sqlite.Options{ReadOnly: true}
	recorded, found, err := readRecord(path)
	if err != nil {
		return access, err
	}
	isKnown := found && recorded.knows(inHeader)
	t, err := openTable(path, access)
	if err == nil && !t.about.knows(inHeader) {
		t.Close()
		access.Alone = true
	}
	if access.Alone = access.Alone || errors.Is(err, errDamaged) && !isKnown; access.Alone {
		t, err = openTable(path, access)
	}
	if err != nil {
		return access, err
	}
	defer t.Close()
	log, _ := sqlite.StampOf(path + sqlite.LogSuffix)
	switch isPaired := isKnown && !access.Alone; {
	case isPaired && t.about.commits >= recorded.commits:
		return access, nil
	case isPaired && log.Size > 0:
		return access, lostWrites(path)
	}
	return access, t.verify(ctx)
}

// refuseWrite is [session.exclusively] for a session that is read-only. It is stale if a new one could write.
func (s *session) refuseWrite() (isStale bool, _ error) {
	return sqlite.IsWritable(s.target, lockSuffix), s.whyReadOnly
}
