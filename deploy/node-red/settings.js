// Node-RED on loopback, behind a login. Without a login, any web page that is open on this computer
// could press the flow's buttons, or deploy a flow of its own that uses the cell's token.
const hash = process.env.NODE_RED_PASSWORD_HASH;
if (!/^\$2[aby]\$\d\d\$.{53}$/.test(hash ?? "")) {
    throw new Error("Set NODE_RED_PASSWORD_HASH to what `node-red admin hash-pw` prints.");
}

module.exports = {
    uiHost: "127.0.0.1",
    flowFile: "flow.json",
    flowFilePretty: true,
    adminAuth: { type: "credentials", users: [{ username: "operator", password: hash, permissions: "*" }] },
    httpNodeAuth: { user: "operator", pass: hash },
    // The flow cannot see adminAuth, and starts no run without this word for it.
    functionGlobalContext: { editorHasLogin: true },
    telemetry: { enabled: false, updateNotification: false },
};
