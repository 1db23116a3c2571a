package runner

import (
	"slices"

	"github.com/runner/runner/internal/keyvalue"
	"github.com/runner/runner/internal/outage"
	"github.com/runner/runner/internal/sqldb"
)

// StoreStatus describes a key-value store or a SQL database that some module has been granted.
type StoreStatus struct {
	// Kind is "keyvalue" or "sqlite".
	Kind, Name string
	// Up says that it has been opened, and worked when it was last used.
	Up bool
	// Failures counts the calls that have failed, other than through a guest's own fault.
	Failures int64
}

// grantedStores are those of the modules that are served now.
type grantedStores struct {
	all []*outage.Tracker
	// awaited are those among them that were granted at the start. The server is not ready before each has opened.
	awaited []*outage.Tracker
}

// Stores describes the stores and databases of the modules.
func (s *Server) Stores() []StoreStatus {
	var list []StoreStatus
	for _, store := range s.granted.Load().all {
		list = append(list, StoreStatus{store.Kind, store.Name, store.IsUp(), store.Failures()})
	}
	return list
}

// openStores starts opening what the modules are granted, so that a fault shows before a guest meets it, and closes
// what no module is granted any more. The caller holds s.reloading.
func (s *Server) openStores(specs []*spec) {
	earlier, now := s.granted.Load(), &grantedStores{}
	add := func(store *outage.Tracker) {
		if slices.Contains(now.all, store) {
			return
		}
		if now.all = append(now.all, store); earlier == nil || slices.Contains(earlier.awaited, store) {
			now.awaited = append(now.awaited, store)
		}
	}
	var stores []*keyvalue.Checked
	var databases []*sqldb.Database
	for _, module := range specs {
		grants := module.settings.grants
		for i, grant := range grants.KeyValue {
			if !slices.ContainsFunc(grants.KeyValue[i+1:], func(later keyvalue.Grant) bool { return later.Name == grant.Name }) {
				store := s.backends.Stores.Open(grant)
				store.Health.Probe(s.ctx, store.Probe)
				add(store.Health)
				stores = append(stores, store)
			}
		}
		for _, name := range grants.SQLite {
			database := s.backends.Databases.Open(name)
			database.Health.Probe(s.ctx, database.Probe)
			add(database.Health)
			databases = append(databases, database)
		}
	}
	s.granted.Store(now)
	s.backends.Stores.CloseExcept(stores)
	s.backends.Databases.CloseExcept(databases)
}

func (s *Server) storesHaveOpened() bool {
	return !slices.ContainsFunc(s.granted.Load().awaited, func(store *outage.Tracker) bool { return !store.HasOpened() })
}
