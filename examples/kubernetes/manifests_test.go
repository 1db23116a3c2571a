// Package kubernetes checks the manifests against the API's types. It is a
// module of its own, to keep those out of runner's dependencies.
package kubernetes

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
)

func decode[T any](t *testing.T, name string) *T {
	scheme := runtime.NewScheme()
	builder := runtime.NewSchemeBuilder(appsv1.AddToScheme, corev1.AddToScheme)
	if err := builder.AddToScheme(scheme); err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	object, _, err := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer().Decode(text, nil, nil)
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return any(object).(*T)
}

func TestTheImageIsNamedByItsDigest(t *testing.T) {
	if container := check(t, "deployment.yaml"); !strings.Contains(container.Image, "@sha256:") {
		t.Errorf("the image is %s", container.Image)
	}
}

func TestAPodOnARemoteCacheNeedsItsSettings(t *testing.T) {
	if container := check(t, "remote-cache/deployment.yaml"); !slices.Contains(container.Args, "--config=runner.toml") {
		t.Errorf("the arguments are %s", container.Args)
	}
}

// check tests what holds of every Deployment, and returns its container.
func check(t *testing.T, name string) corev1.Container {
	deployment, service := decode[appsv1.Deployment](t, name), decode[corev1.Service](t, "service.yaml")
	pod := deployment.Spec.Template.Spec
	container := pod.Containers[0]
	flags := map[string]string{}
	for _, arg := range container.Args {
		name, value, _ := strings.Cut(arg, "=")
		flags[name] = value
	}
	drain, _ := time.ParseDuration(flags["--drain-timeout"])
	guests, _ := strconv.ParseInt(flags["--max-concurrent"], 10, 64)
	const heldByTheHost = 64 << 20
	each := resource.MustParse(strings.TrimSuffix(flags["--max-memory"], "B"))
	hasPort := func(name string) bool {
		return slices.ContainsFunc(container.Ports, func(port corev1.ContainerPort) bool { return port.Name == name })
	}
	label := deployment.Spec.Template.Labels["app"]
	for claim, holds := range map[string]bool{
		"runs as another user than root": *pod.SecurityContext.RunAsNonRoot && *pod.SecurityContext.RunAsUser != 0,
		"has a read-only root":           *container.SecurityContext.ReadOnlyRootFilesystem,
		"has time to drain":              drain > 0 && *pod.TerminationGracePeriodSeconds > container.Lifecycle.PreStop.Sleep.Seconds+int64(drain.Seconds()),
		"is probed on its port":          hasPort(container.ReadinessProbe.HTTPGet.Port.StrVal) && hasPort(container.LivenessProbe.HTTPGet.Port.StrVal),
		"has memory for its guests":      guests > 0 && guests*(each.Value()+heldByTheHost) <= container.Resources.Limits.Memory().Value()/2,
		"keeps pprof to itself":          strings.HasPrefix(flags["--admin-addr"], "127.0.0.1:"),
		"is selected":                    deployment.Spec.Selector.MatchLabels["app"] == label && service.Spec.Selector["app"] == label,
		"is reached by the service":      hasPort(service.Spec.Ports[0].TargetPort.StrVal),
	} {
		if !holds {
			t.Errorf("it is not true that the pod %s", claim)
		}
	}
	return container
}
