// Browsers start no worker from a file: page, so there the search runs in a hidden frame instead.
// The theme would fetch such a stand-in from the network unless it is given one of this name.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = Object.assign(document.createElement("iframe"), { hidden: true });
      document.body.append(frame);
      const inner = frame.contentWindow;
      inner.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
      const script = Object.assign(inner.document.createElement("script"), { src: url });
      const loaded = new Promise((resolve) => (script.onload = resolve));
      inner.document.head.append(script);
      this.postMessage = (data) =>
        loaded.then(() => inner.dispatchEvent(new MessageEvent("message", { data })));
    }
  };
}
