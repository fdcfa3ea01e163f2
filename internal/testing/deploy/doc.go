// Package deploy holds the tests of the files that run edge: the systemd unit, the image and the
// Helm chart. Without a build tag they only read those files. With the tag helm, they install the
// chart in a Kubernetes control plane on loopback, and run its pods as processes.
package deploy
