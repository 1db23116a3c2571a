package pages

// An Image is the whole content of a memory, from which other memories start. It never reaches a disk, unless the kernel
// swaps it out. The garbage collector frees it.
type Image struct {
	// Baseline restores a memory that the image has been installed in.
	*Baseline
	// file is nil where the content cannot be mapped. The baseline then has all of it.
	file *imageFile
}

// NewImage copies a memory. All memories that it is installed in must be those of the same module. The tracker may be nil.
func NewImage(tracker Tracker, memory []byte) *Image {
	if tracker != nil {
		if file, err := newImageFile(memory); err == nil {
			return &Image{newBaseline(tracker, len(memory)), file}
		}
	}
	return &Image{Baseline: captureWhole(memory)}
}

// Install gives a memory of the image's size its content. The caller must call uninstall before the memory's owner frees it or
// uses it again, also after an error. If uninstall fails, the owner must never get the memory back.
func (i *Image) Install(memory []byte) (uninstall func() error, _ error) {
	if i.file == nil || len(memory) != i.Size() {
		return func() error { return nil }, i.Restore(memory, false)
	}
	return i.file.mapOver(memory)
}
