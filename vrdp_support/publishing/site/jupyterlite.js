// What the browser edition adds to JupyterLite. It stands first in each page that opens notebooks,
// and waits for JupyterLite to announce its application as `window.jupyterapp`.
{
  // JupyterLite shows its menus before it has a notebook or a kernel, and drops a request to run
  // that comes that early. This holds the request until both are there.
  function holdEarlyRuns(app) {
    const execute = app.commands.execute.bind(app.commands);
    app.commands.execute = (id, args) => {
      const panel = /^notebook:(restart-)?run/.test(id) && app.shell.currentWidget;
      if (!panel?.sessionContext) return execute(id, args);
      const ready = Promise.all([panel.context.ready, panel.sessionContext.ready]);
      return ready.then(() => execute(id, args));
    };
  }

  // Every notebook passes through here when it is opened, whether it is the site's or uploaded.
  function adaptNotebooks(app) {
    const contents = app.serviceManager.contents;
    const get = contents.get.bind(contents);
    contents.get = async (path, options) => {
      const file = await get(path, options);
      if (path.endsWith(".ipynb") && Array.isArray(file.content?.cells)) {
        useOwnKernel(file.content);
        file.content.cells.forEach(joinOutputLines);
        file.content.cells.forEach(completeLinkToBook);
      }
      return file;
    };
  }

  // The reader would be asked to choose a kernel, although there is only one.
  function useOwnKernel(notebook) {
    if (notebook.metadata?.kernelspec?.name == "python3") {
      notebook.metadata.kernelspec.name = "python";
    }
  }

  // A file stores an output as a list of lines, and JupyterLite would put commas between them.
  function joinOutputLines(cell) {
    for (const output of cell.outputs ?? []) {
      for (const [type, lines] of Object.entries(output.data ?? {})) {
        if (Array.isArray(lines) && !type.endsWith("json")) {
          output.data[type] = lines.join("");
        }
      }
    }
  }

  // JupyterLite looks for the target of a relative link among the reader's files.
  function completeLinkToBook(cell) {
    if (cell.id == "browser-note") {
      const book = new URL("../../", location.href);
      cell.source = [cell.source].flat().join("").replace("](../../", `](${book}`);
    }
  }

  function addUploadCommand(app) {
    app.commands.addCommand("vrdp:upload", {
      label: "Upload",
      caption: "Copy files from your computer into the folder of this notebook",
      isEnabled: () => Boolean(app.shell.currentWidget?.context),
      execute: () => {
        const context = app.shell.currentWidget.context;
        const chooser = document.createElement("input");
        chooser.type = "file";
        chooser.multiple = true;
        chooser.onchange = async () => {
          for (const file of chooser.files) {
            await upload(app, context, file).catch((error) => {
              alert(`${file.name} was not uploaded. ${error.message}`);
            });
          }
        };
        chooser.click();
      },
    });
  }

  // Store a file beside the open document, whose state is `context`.
  async function upload(app, context, file) {
    const contents = app.serviceManager.contents;
    const path = context.path.replace(/[^/]*$/, () => file.name);
    const isNotebook = file.name.endsWith(".ipynb");
    const model = isNotebook ? await notebookModel(file) : await dataModel(file);
    const exists = await contents.get(path, { content: false }).then(() => true, () => false);
    if (exists && !confirm(`Replace ${file.name} in this browser with the file that you chose?`)) {
      return;
    }
    await contents.save(path, model);

    let message = `Uploaded ${file.name}.`;
    const actions = [];
    if (path == context.path) {
      await context.revert(); // or the next save would overwrite the upload
    } else if (isNotebook) {
      actions.push({ label: "Open", commandId: "docmanager:open", args: { path } });
    } else {
      message += ` In a cell, its name is "${file.name}".`;
    }
    const options = { actions, autoClose: false };
    await app.commands.execute("apputils:notify", { message, type: "success", options });
  }

  async function notebookModel(file) {
    const content = await new Response(file).json().catch(() => null);
    if (!Array.isArray(content?.cells)) {
      throw new Error("It is damaged, or is not a notebook. Choose another copy.");
    }
    return { name: file.name, type: "notebook", format: "json", content };
  }

  // JupyterLite decodes a text file as UTF-8, which damages one in any other encoding. It knows a
  // text file by the name in the model, so without a name it keeps the bytes as they are.
  async function dataModel(file) {
    const bytes = new Uint8Array(await file.arrayBuffer());
    const characters = Array.from(bytes, (byte) => String.fromCharCode(byte));
    const model = { type: "file", format: "base64", content: btoa(characters.join("")) };
    return isUtf8(bytes) ? { ...model, name: file.name } : model;
  }

  function isUtf8(bytes) {
    try {
      new TextDecoder("utf-8", { fatal: true }).decode(bytes);
      return true;
    } catch {
      return false;
    }
  }

  Object.defineProperty(window, "jupyterapp", {
    configurable: true,
    set(app) {
      Object.defineProperty(window, "jupyterapp", { value: app });
      holdEarlyRuns(app);
      adaptNotebooks(app);
      addUploadCommand(app);
    },
  });
}
