package app

import (
	"fmt"
	"slices"

	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/host/services/sql"
)

// MigrationFiles are the scripts of one database.
type MigrationFiles struct {
	Database, Dir string
	Names         []string
}

// readMigrations finds the scripts, and refuses a folder that no server could apply.
func (r *reading) readMigrations() error {
	if r.purpose < ToCopy {
		return nil
	}
	for _, folder := range sql.Migrations.All(r.app.Settings) {
		migrations, err := folder.Read()
		if err != nil {
			return err
		}
		files := MigrationFiles{Database: string(folder.Database), Dir: folder.Dir}
		for _, m := range migrations {
			files.Names = append(files.Names, m.File)
		}
		r.app.Migrations = append(r.app.Migrations, files)
		isGranted := func(m *Module) bool { return slices.Contains(sql.Databases.All(m.Settings), folder.Database) }
		if len(r.app.Modules) > 0 && !slices.ContainsFunc(r.app.Modules, isGranted) {
			r.app.notice("this database has migrations, and no module may use it; grant it with "+mention.SettingWith(sql.Databases.Name, "NAME"), "database", folder.Database)
		}
	}
	return nil
}

// packMigrations gives each database's scripts a folder in the image, since they may come from anywhere.
func (p *packer) packMigrations(top table) {
	var folders []string
	files := &fileset.Copy{}
	for _, m := range p.app.Migrations {
		to := fmt.Sprint("migrations/", m.Database)
		files.AddFolderAs(to, m.Dir, m.Names)
		folders = append(folders, m.Database+"="+to)
	}
	if folders != nil {
		top[sql.Migrations.TOMLKey()], p.Files = folders, append(p.Files, files)
	}
}
