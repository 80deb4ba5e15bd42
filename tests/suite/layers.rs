//! Holds the code to the table of layers in docs/architecture.md.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

fn files_in(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_in(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

fn word_at(text: &str) -> &str {
    let text = text.trim_start();
    &text[..text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len())]
}

/// The first name of each path that starts with `crate::`, or with `crate::{`.
fn imports(code: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for rest in code.split("crate::").skip(1) {
        names.push(word_at(rest));
        let mut depth = 0;
        for (at, c) in rest.char_indices().take_while(|_| rest.starts_with('{')) {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match (depth, c) {
                (0, _) => break,
                (1, '{' | ',') => names.push(word_at(&rest[at + 1..])),
                _ => {}
            }
        }
    }
    names
}

#[test]
fn a_module_imports_only_from_the_layers_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let read = |path: &Path| std::fs::read_to_string(root.join(path)).unwrap();
    let (page, library) = (read("docs/architecture.md".as_ref()), read("src/lib.rs".as_ref()));
    let rows = page.split("## Layers").nth(1).unwrap().lines().filter(|it| it.starts_with("| `"));
    let mut layers = HashMap::new();
    for (layer, row) in rows.enumerate() {
        let modules = row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2);
        layers.extend(modules.map(|module| (module, layer)));
    }
    let mut homes: HashMap<&str, &str> = layers.keys().map(|&module| (module, module)).collect();
    for export in library.split("pub use ").skip(1).map(|it| it.split(';').next().unwrap()) {
        let names = export.rsplit("::").next().unwrap().split(['{', ',']).map(word_at);
        homes.extend(names.filter(|it| !it.is_empty()).map(|name| (name, word_at(export))));
    }

    let (mut seen, mut faults) = (0, Vec::new());
    for file in files_in(&root.join("src")) {
        let relative = file.strip_prefix(root.join("src")).unwrap().to_str().unwrap();
        let module = word_at(relative);
        if ["lib", "main"].contains(&module) || !relative.ends_with(".rs") {
            continue;
        }
        let own = *layers.get(module).unwrap_or_else(|| panic!("{module} is not in the table"));
        let code = read(&file);
        for home in imports(&code).into_iter().filter_map(|name| homes.get(name)) {
            seen += 1;
            if *home != module && layers[home] >= own {
                faults.push(format!("{relative} imports {home}"));
            }
        }
    }
    assert!(seen > 100, "only {seen} imports were found");
    assert!(faults.is_empty(), "{faults:#?}");
}
