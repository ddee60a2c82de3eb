//! The container image, which holds the static binary and nothing else. It takes no registry and no engine.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::Result;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{VERSION, lay_out, tar};
use crate::{arch::Arch, shell};

/// Of no registry, so that nothing of that name is ever pulled from a stranger.
const NAME: &str = "localhost/rcp";
const MEDIA: &str = "application/vnd.oci.image";

/// Packs a static binary into `folder`, as an archive of the OCI's image layout.
pub fn build(arch: Arch, binary: &Path, folder: &Path) -> Result<PathBuf> {
    let scratch = tempfile::tempdir_in(folder)?;
    let [root, packed, layout] =
        ["root", "layer.tar", "layout"].map(|name| scratch.path().join(name));
    lay_out(&root, binary, shell::root(), [])?;
    shell::run(tar(&packed, &root).arg("usr"))?;

    let layer = add_blob(&layout, "layer.v1.tar", &fs::read(packed)?)?;
    let platform = json!({ "architecture": arch.to_string(), "os": "linux" });
    let mut config = platform.clone();
    config["rootfs"] = json!({ "type": "layers", "diff_ids": [layer["digest"]] });
    config["config"] = json!({
        "Entrypoint": ["/usr/bin/rcp-ctl"],
        "Cmd": ["--help"],
        "Env": ["PATH=/usr/bin"],
        "Labels": {
            "org.opencontainers.image.title": "rcp",
            "org.opencontainers.image.version": VERSION,
            "org.opencontainers.image.licenses": env!("CARGO_PKG_LICENSE"),
        },
    });
    let config = add_blob(&layout, "config.v1+json", config.to_string().as_bytes())?;
    let manifest = json!({
        "schemaVersion": 2,
        "mediaType": format!("{MEDIA}.manifest.v1+json"),
        "config": config,
        "layers": [layer],
    });
    let mut manifest = add_blob(&layout, "manifest.v1+json", manifest.to_string().as_bytes())?;
    let tagged = format!("{NAME}:{VERSION}");
    manifest["platform"] = platform;
    manifest["annotations"] =
        json!({ "io.containerd.image.name": tagged, "org.opencontainers.image.ref.name": tagged });
    let files = [
        ("oci-layout", json!({ "imageLayoutVersion": "1.0.0" })),
        ("index.json", json!({ "schemaVersion": 2, "manifests": [manifest] })),
        // What `docker load` reads instead.
        (
            "manifest.json",
            json!([{ "Config": path_of(&config), "RepoTags": [tagged], "Layers": [path_of(&layer)] }]),
        ),
    ];
    for (name, content) in &files {
        shell::write(&layout.join(name), content.to_string(), 0o644)?;
    }
    let image = folder.join(format!("rcp_{VERSION}_{arch}.oci.tar"));
    shell::run(tar(&image, &layout).arg("blobs").args(files.map(|(name, _)| name)))?;
    Ok(image)
}

/// Stores content under its hash, and returns its descriptor.
fn add_blob(layout: &Path, kind: &str, content: &[u8]) -> Result<Value> {
    let descriptor = json!({
        "mediaType": format!("{MEDIA}.{kind}"),
        "digest": format!("sha256:{:x}", Sha256::digest(content)),
        "size": content.len(),
    });
    shell::write(&layout.join(path_of(&descriptor)), content, 0o644)?;
    Ok(descriptor)
}

fn path_of(descriptor: &Value) -> String {
    format!("blobs/{}", descriptor["digest"].as_str().unwrap_or_default().replace(':', "/"))
}
