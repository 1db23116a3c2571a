//go:build container

package e2e

import (
	"bufio"
	"encoding/json"
	"net/http"
	"net/http/cookiejar"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestContainerTheShopSurvivesRestartsAndRunsEachTickOnce(t *testing.T) {
	startFirst(t)
	p, ports := newProject(t), []string{freePort(), freePort(), freePort(), freePort()}
	for _, name := range []string{"demo.sh", "runner.toml", "schema.sql", "public/index.html"} {
		p.copy("shop/"+name, repository+"/examples/shop/"+name)
	}
	p.copy("shop/modules/api.wasm", repository+"/build/guests/shop-api.wasm")
	p.copy("shop/modules/report.wasm", repository+"/build/guests/shop-report.wasm")
	must(os.Mkdir(p.path("bin"), 0o755))
	must(os.Symlink(staticRunner, p.path("bin/runner")))
	p.launcher = []string{"bash", "shop/demo.sh"}
	p.env = append(p.env, "PATH="+p.path("bin")+":"+os.Getenv("PATH")+":/usr/sbin", "PORTS="+strings.Join(ports, " "))
	t.Cleanup(func() { <-p.start("", "down", "demo").exited })
	up := p.run(0, "up", "demo", oneLevel, "--timeout=2m", "--stream-timeout=1h")

	// One browser, whose requests go to either replica. It keeps no connection that a restart could close under it.
	client := newClient()
	client.Jar, client.Timeout = get(cookiejar.New(nil)), 0
	client.Transport = &http.Transport{DisableKeepAlives: true}
	running := &process{T: t}
	one, two := &server{running, "http://127.0.0.1:" + ports[0], client}, &server{running, "http://127.0.0.1:" + ports[1], client}
	contains(t, up.output(), one.url, two.url)
	one.wants("/", 200, "<title>Shop")
	one.wants("/api/orders", 401, "sign in")
	one.wants("/report/", 404, "")
	one.asks("/api/sessions", `{"customer": "Ann"}`, 201, "Ann")
	two.asks("/api/orders", `{"product": "kettle", "quantity": 6}`, 422, "cannot be ordered")

	stream := get(client.Get(two.url + "/api/events"))
	defer stream.Body.Close()
	events := bufio.NewScanner(stream.Body)
	hears := func(want string) {
		for events.Scan() && !strings.Contains(events.Text(), want) {
		}
		contains(t, events.Text(), want)
	}
	var reports []struct{ Tick string }
	reportsMore := func() {
		before := -1
		one.until("more ticks have run", func() bool {
			must(json.Unmarshal([]byte(one.wants("/api/reports", 200, "[").body), &reports))
			if before < 0 {
				before = len(reports)
			}
			return len(reports) >= before+2
		})
	}
	hears(`"kettle":5`)
	for i, part := range []string{"postgres", "redis", "1", "2"} {
		p.run(0, "restart", "demo", part)
		[]*server{one, two}[i%2].asks("/api/orders", `{"product": "kettle", "quantity": 1}`, 201, "id")
		if reportsMore(); part != "2" {
			hears(`"kettle":` + "432"[i:i+1])
		}
	}
	for events.Scan() {
	}
	equal(t, "how its replica's restart has ended the stream", events.Err(), nil)
	equal(t, "the session's orders", strings.Count(two.wants("/api/orders", 200, "kettle").body, "kettle"), 4)
	for i := 1; i < len(reports); i++ {
		equal(t, "the tick "+reports[i].Tick+" has run twice", reports[i].Tick == reports[i-1].Tick, false)
	}
}

func TestContainerAnImageCarriesItsMigrations(t *testing.T) {
	t.Parallel()
	p := newBuilder(t)
	p.copy("modules/db.wasm", storeGuest)
	p.write("db/1.sql", "CREATE TABLE notes(text)")
	p.write("db/private.txt", "")
	flags := []string{"--sqlite=default", "--migrations=db", oneLevel, "--output"}
	p.image(append(flags, "old.tar")...)
	p.write("db/2.sql", "ALTER TABLE notes ADD COLUMN more; INSERT INTO notes VALUES ('a', 'b')")
	p.image(append(flags, "new.tar")...)

	newer, older := pull(t, "oci-archive:"+p.path("new.tar")), pull(t, "oci-archive:"+p.path("old.tar"))
	equal(t, "files in the image", len(get(os.ReadDir(newer.root+"/app/migrations/default"))), 2)
	s := newer.serve()
	s.asks("/db/sql3/run", "SELECT more FROM notes", 200, `[Text("b")]`)
	s.signal(syscall.SIGTERM)
	s.wait(0)
	must(os.Rename(newer.path("volume"), older.path("volume")))
	older.serve().asks("/db/sql3/run", "SELECT text FROM notes", 200, `[Text("a")]`)
}
