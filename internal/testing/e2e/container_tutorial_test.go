//go:build container

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// A block is a fenced block of the tutorial: commands, or the content of the file that the text before it names.
type block struct{ heading, file, text string }

func tutorialBlocks() (blocks []block) {
	pieces := regexp.MustCompile("(?m)^#+ (.*)$|(?:Save this as `(.*)`:\n\n)?```\\w+\n((?s).*?)```")
	heading := ""
	for _, match := range pieces.FindAllStringSubmatch(string(get(os.ReadFile(repository+"/docs/tutorial.md"))), -1) {
		if match[1] != "" {
			heading = match[1]
		} else {
			blocks = append(blocks, block{heading, match[2], match[3]})
		}
	}
	return blocks
}

// A learner follows the tutorial in an empty folder. skopeo and runc stand in for Docker.
type learner struct {
	*testing.T
	folder *project
	server *server
	// source has the greeting, and build is the commands that turn it into the module.
	source, build  string
	hasRunTheImage bool
}

func (l *learner) shell(commands string) string {
	l.Helper()
	cmd := exec.Command("bash", "-euc", commands)
	cmd.Dir = l.folder.dir
	cmd.Env = append(os.Environ(), "CARGO_TARGET_DIR=target", "RUNNER_CACHE_DIR="+l.folder.cache,
		"PATH="+filepath.Dir(binary())+":"+os.Getenv("PATH"))
	output, err := cmd.CombinedOutput()
	if err != nil {
		l.Fatalf("%s: %v\n%s", commands, err, output)
	}
	return string(output)
}

// follow does what a block says, and checks what the text after it promises.
func (l *learner) follow(b block) {
	words := strings.Fields(b.text)
	switch {
	case b.file != "":
		if l.folder.write(b.file, b.text); strings.Contains(b.text, "Hello, world!") {
			l.source = b.file
		}
	case strings.HasPrefix(b.text, "runner --watch"):
		l.server = l.folder.listen(words[1:]...)
	case strings.HasPrefix(b.text, "curl"):
		contains(l, l.shell(strings.Replace(b.text, "localhost:8080", l.server.address(), 1)), "Hello, world!\n")
		l.folder.write(l.source, strings.Replace(l.folder.read(l.source), "Hello, world!", "Hello, runner!", 1))
		l.shell(l.build)
		l.server.becomes("/hello/", 200, "Hello, runner!")
		l.server.signal(syscall.SIGINT)
		l.server.wait(0)
	case strings.HasPrefix(b.text, "runner serve"):
		s := l.folder.listen(words[1:]...)
		s.wants("/hello/", 200, "Hello, runner!")
		s.says(" hit ")
	case strings.HasPrefix(b.text, "docker load"):
		pull(l.T, "docker-archive:"+l.folder.path(words[3])+":"+words[len(words)-1]+":latest").serve().wants("/hello/", 200, "Hello, runner!")
		l.hasRunTheImage = true
	default:
		l.shell(b.text)
		l.build = b.text
	}
}

func TestContainerTutorialLeadsFromSourceToAnImage(t *testing.T) {
	startFirst(t)
	languages := map[string]bool{"Rust": true, "JavaScript": true, "Python": true, "Go": true}
	for language := range languages {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			l := &learner{T: t, folder: newProject(t)}
			for _, b := range tutorialBlocks() {
				if b.heading == language || !languages[b.heading] {
					l.follow(b)
				}
			}
			equal(t, "the image has run", l.hasRunTheImage, true)
		})
	}
}
