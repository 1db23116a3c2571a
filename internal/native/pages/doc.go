// Package pages puts a guest's memory back as it was, in a time that depends on what was written and not on its size.
//
// A memory is a private mapping. Each page of it shows the mapping's backing, which is zeroes or a page of a file, until it
// is written. From then on the process has a copy of its own, and the kernel can list those copies. That covers writes by
// the host as well as by the guest. Dropping a copy makes the page show its backing again.
//
//	Tracker    A way to list the written pages. Without one, every page is compared.
//	Baseline   What a memory held at one moment. It restores any memory that has the same backing.
//	Image      What a memory held at one moment, in a form that can become the backing of others.
//
// A Baseline and an Image are shared by all instances of a guest, and are safe for concurrent use. The memory that is passed
// to them must start and end on a page's boundary, and nothing else may use it meanwhile.
package pages
