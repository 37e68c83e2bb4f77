import { get, token } from "../api.js";
import { button, card, h } from "../dom.js";
import { fields, form, text } from "../form.js";
import { live } from "../live.js";

export default async function signIn() {
  function restart() {
    if (location.hash === "#/sign-in") history.replaceState(null, "", "#/live");
    location.reload();
  }
  async function submit(values) {
    if (!/^[!-~]+$/.test(values.token)) throw new Error("token: a token has no spaces or accents");
    const earlier = token.get();
    token.set(values.token);
    await get("/cell").then(restart, (error) => {
      token.set(earlier);
      throw new Error(`token: ${error.message}`);
    });
  }
  function signOut() {
    token.set();
    restart();
  }
  return card("Sign in",
    h("p.soft", "The token is one of this cell's cell.toml. It is kept until this tab is closed."),
    form("Sign in", submit, fields(text("token", "Token", { type: "password", required: true }))),
    !live.refused && token.get() && h("div.row", button(`Sign out ${live.cell.user}`, signOut)));
}
