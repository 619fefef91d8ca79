//! `componentize MODULE COMPONENT`

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, module, component] = &std::env::args_os().collect::<Vec<_>>()[..] else {
        return Err("usage: componentize MODULE.wasm COMPONENT.wasm".into());
    };
    Ok(std::fs::write(component, componentize::componentize(std::fs::read(module)?)?)?)
}
