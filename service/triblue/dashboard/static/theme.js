// Light or dark: as the system says, until the button has been used.

const KEY = "triblue-theme";

export function followTheme(button, onChange) {
  const systemDark = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement.dataset;
  let chosen = remembered((storage) => storage.getItem(KEY));
  const apply = () => {
    root.theme = chosen ?? (systemDark.matches ? "dark" : "light");
    onChange();
  };
  button.onclick = () => {
    chosen = root.theme === "dark" ? "light" : "dark";
    remembered((storage) => storage.setItem(KEY, chosen));
    apply();
  };
  systemDark.onchange = apply;
  apply();
}

function remembered(use) {
  try {
    return use(localStorage);
  } catch {
    return null; // a kiosk may forbid storage
  }
}
