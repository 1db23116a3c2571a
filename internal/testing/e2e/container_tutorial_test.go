//go:build container

package e2e

import (
	"bytes"
	"mime/multipart"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// A learner follows the tutorial in an empty folder. skopeo and runc stand in for Docker.
type learner struct {
	*testing.T
	folder *project
	server *server
	// handler is the file that the tutorial names for the language.
	language, handler string
	hasRunTheImage    bool
}

// follow runs a block of commands, and checks what the text after it promises.
func (l *learner) follow(block string) {
	words := strings.Fields(block)
	switch strings.Join(words[:2], " ") {
	case "runner new":
		l.folder.run(0, words[1], words[2], words[3], l.language)
		l.folder.dir = l.folder.path(words[len(words)-1])
	case "runner --watch":
		l.server = l.folder.listen(append(words[1:], "--config-var=admin-token=sesame")...)
	case "curl localhost:8080":
		l.editAndMend()
	case "runner serve":
		s := l.folder.listen(words[1:]...)
		s.wants("/", 200, "Howdy from")
		s.says(" hit ")
	case "docker load":
		pull(l.T, "docker-archive:"+l.folder.path(words[3])+":"+words[len(words)-1]+":latest").serve().wants("/", 200, "Howdy from")
		l.hasRunTheImage = true
	default:
		l.folder.run(0, words[1:]...)
	}
}

// editAndMend never retries a request, since each must wait for the build of the save before it.
func (l *learner) editAndMend() {
	s := l.server
	s.wants("/", 200, "Hello from")
	edited := strings.Replace(l.folder.read(l.handler), "Hello from", "Howdy from", 1)
	l.folder.write(l.handler, edited)
	s.wants("/", 200, "Howdy from")
	l.folder.write(l.handler, edited+")\n")
	contains(l, s.wants("/", 500, "the build has failed").body, l.handler[strings.LastIndex(l.handler, "/")+1:])
	l.folder.write(l.handler, edited)
	s.wants("/", 200, "Howdy from")
	switch l.language {
	case "ts":
		l.useState()
	case "python":
		equal(l, "the visits", s.get("/visits").body+s.get("/visits").body, "Visit 1\nVisit 2\n")
	default:
		s.echoes("/echo", 100_000)
	}
	s.wants("/nothing", 404, "")
	s.signal(syscall.SIGINT)
	// Neither what a toolchain writes nor a request's data has started a build.
	equal(l, "the builds", len(regexp.MustCompile(`(?m)^(failed to build|built) app`).FindAllString(s.wait(0).stdout.String(), -1)), 4)
}

// useState tries each route of the TypeScript template.
func (l *learner) useState() {
	s := l.server
	equal(l, "the visits", s.get("/visits").body+s.get("/visits").body, `{"visits":1}{"visits":2}`)
	content := append([]byte("ABC\r\n--"), randomBytes(200_000)...)
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	get(get(form.CreateFormFile("file", "it's.bin")).Write(content))
	must(form.Close())
	equal(l, "the upload", answerOf(s.client.Post(s.url+"/files", form.FormDataContentType(), &body)).body, `{"saved":["it's.bin"]}`)
	equal(l, "its bytes are kept", s.get("/files/it's.bin").body == string(content), true)
	for _, c := range []struct {
		token         string
		status, later int
	}{{"wrong", 401, 200}, {"sesame", 204, 404}} {
		r := get(http.NewRequest(http.MethodDelete, s.url+"/files/it's.bin", nil))
		r.Header.Set("Authorization", "Bearer "+c.token)
		equal(l, "deleting with the token "+c.token, [2]int{answerOf(s.client.Do(r)).status, s.get("/files/it's.bin").status}, [2]int{c.status, c.later})
	}
	l.folder.write("runner.toml", strings.Replace(l.folder.read("runner.toml"), `keyvalue = ["default"]`, "", 1))
	s.becomes("/visits", 500, "key-value: access-denied")

	check := exec.Command("npm", "run", "check")
	check.Dir = l.folder.dir
	if output, err := check.CombinedOutput(); err != nil {
		l.Errorf("the types: %v\n%s", err, output)
	}
}

func TestContainerTutorialLeadsFromSourceToAnImage(t *testing.T) {
	startFirst(t)
	tutorial := string(get(os.ReadFile(repository + "/docs/tutorial.md")))
	languages := regexp.MustCompile("(?m)^\\| `(\\w+)` \\|.*\\| `(.*)` \\|$").FindAllStringSubmatch(tutorial, -1)
	equal(t, "the languages", len(languages), 5)
	for _, row := range languages {
		t.Run(row[1], func(t *testing.T) {
			t.Parallel()
			l := &learner{T: t, folder: withSharedCache(t), language: row[1], handler: row[2]}
			l.folder.useToolchains()
			for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(tutorial, -1) {
				l.follow(block[1])
			}
			equal(t, "the image has run", l.hasRunTheImage, true)
		})
	}
}
