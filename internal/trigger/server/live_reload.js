// runner adds this to each page under --live-reload. It refreshes the page when the server says that it has changed.
(async () => {
  const { origin, search } = new URL(document.currentScript.src);
  for (;;) {
    // A browser opens only six connections to a server, so a tab that is hidden gives its own up.
    const hiding = new AbortController();
    document.addEventListener("visibilitychange", () => hiding.abort(), { signal: hiding.signal });
    const answer = document.hidden ? null : await fetch(`${origin}/_runner/changes${search}`, { signal: hiding.signal }).catch(() => null);
    hiding.abort();
    if (answer?.status === 200) return location.reload();
    await new Promise((resolve) => setTimeout(resolve, 250));
  }
})();
