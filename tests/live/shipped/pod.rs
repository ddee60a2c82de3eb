//! The DaemonSet's containers under runc, started from the manifests as a kubelet would.
//!
//! The node is a network namespace and a cgroup of the test's own.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
};

use rcp_ctl::host::Cgroup;
use rcp_lab::Namespace;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Shipped;
use crate::support::*;

/// What kustomize makes of the manifests.
pub fn manifests() -> String {
    let mut kubectl = Command::new(tool("kubectl"));
    stdout(
        kubectl
            .env("KUBECONFIG", "/dev/null")
            .arg("kustomize")
            .arg(in_project("deploy/kubernetes")),
    )
}

pub fn object(kind: &str) -> Value {
    let text = manifests();
    let all = serde_yaml_ng::Deserializer::from_str(&text);
    all.map(|one| Value::deserialize(one).unwrap()).find(|one| one["kind"] == kind).unwrap()
}

pub fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().unwrap_or_else(|| panic!("{value} is no list")).iter()
}

fn named<'a>(all: &'a Value, name: &Value) -> &'a Value {
    list(all).find(|one| one["name"] == *name).unwrap_or_else(|| panic!("no {name} in {all}"))
}

pub struct Node<'a> {
    pub namespace: &'a Namespace,
    pub address: &'a str,
    /// It stands for all of the node's.
    pub cgroup: &'a Cgroup,
}

/// One that runs until this is dropped.
pub struct Container<'a> {
    node: &'a Node<'a>,
    manifest: Value,
    bundle: PathBuf,
    id: String,
    pub process: Watched,
}

impl<'a> Container<'a> {
    /// `settings` replace the ConfigMap's file.
    pub fn start(
        shipped: &Shipped,
        node: &'a Node<'a>,
        name: &str,
        settings: Option<&str>,
    ) -> Self {
        let pod = object("DaemonSet")["spec"]["template"]["spec"].take();
        let manifest = named(&pod["containers"], &json!(name)).clone();
        let bundle = unpack(shipped, manifest["image"].as_str().unwrap());
        let id = format!("rcp-test-{}-{name}", std::process::id());
        let path = bundle.join("config.json");
        let mut config: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();

        let security = &manifest["securityContext"];
        assert_eq!(security["capabilities"]["drop"], json!(["ALL"]));
        let granted = list(&security["capabilities"]["add"])
            .map(|one| format!("CAP_{}", one.as_str().unwrap()));
        let granted: Vec<_> = granted.collect();
        let expand = |arg: &Value| {
            list(&manifest["env"]).fold(arg.as_str().unwrap().to_owned(), |arg, variable| {
                assert_eq!(variable["valueFrom"]["fieldRef"]["fieldPath"], "status.hostIP");
                arg.replace(&format!("$({})", variable["name"].as_str().unwrap()), node.address)
            })
        };
        let process = &mut config["process"];
        let entrypoint = process["args"][0].as_str().unwrap().to_owned();
        process["args"] =
            [entrypoint].into_iter().chain(list(&manifest["args"]).map(expand)).collect();
        process["capabilities"] =
            json!({ "bounding": granted, "effective": granted, "permitted": granted });
        process["noNewPrivileges"] = json!(security["allowPrivilegeEscalation"] == false);
        process["user"]["uid"] = security["runAsUser"].clone();
        process["terminal"] = json!(false);
        config["root"]["readonly"] = security["readOnlyRootFilesystem"].clone();

        // With `hostNetwork` it stays in runc's own, which is the node's.
        assert_eq!(pod["hostNetwork"], true);
        let own = ["pid", "ipc", "uts", "mount", "cgroup"];
        config["linux"]["namespaces"] = own.iter().map(|kind| json!({ "type": kind })).collect();
        let mounts = config["mounts"].as_array_mut().unwrap();
        for mount in list(&manifest["volumeMounts"]) {
            let source = volume(shipped, node, named(&pod["volumes"], &mount["name"]), settings);
            let options = ["rbind", if mount["readOnly"] == true { "ro" } else { "rw" }];
            mounts.push(json!({ "destination": mount["mountPath"], "type": "bind", "source": source, "options": options }));
        }
        fs::write(path, config.to_string()).unwrap();

        let process = Watched::spawn(runc(node, &bundle).args(["run", &id]));
        Self { node, manifest, bundle, id, process }
    }

    /// The answer at one of its named ports.
    pub fn get(&self, port: &Value, path: &str) -> (String, String) {
        let port = &named(&self.manifest["ports"], port)["containerPort"];
        get(self.node.namespace, &format!("{}:{port}{path}", self.node.address))
    }

    pub fn probe(&self, kind: &str) -> (String, String) {
        let probe = &self.manifest[kind]["httpGet"];
        self.get(&probe["port"], probe["path"].as_str().unwrap())
    }

    pub fn wait_for(&mut self, probe: &str) {
        wait_for(probe, || {
            assert!(!self.process.has_finished().unwrap());
            self.probe(probe).0 == "200"
        });
    }

    /// As `kubectl exec` would run it.
    pub fn exec(&self, words: &str) -> Command {
        let mut command = runc(self.node, &self.bundle);
        command.args(["exec", &self.id]).args(words.split(' '));
        command
    }
}

impl Drop for Container<'_> {
    fn drop(&mut self) {
        // runc passes the signal on, and then removes the container. This is for one that hangs.
        let _ = self.process.signal(nix::sys::signal::Signal::SIGTERM);
        if !std::thread::panicking() {
            assert!(ending(&mut self.process).success());
        }
        let _ = runc(self.node, &self.bundle).args(["delete", "--force", &self.id]).output();
    }
}

fn runc(node: &Node<'_>, bundle: &Path) -> Command {
    let mut command = node.namespace.command(tool("runc"));
    command.current_dir(bundle).arg("--root").arg(bundle.join("state"));
    command
}

/// umoci checks the image's digests, and turns its configuration into a runtime's.
fn unpack(shipped: &Shipped, name: &str) -> PathBuf {
    let (layout, bundle) = (shipped.new_folder(), shipped.new_folder());
    stdout(Command::new("tar").arg("-C").arg(&layout).arg("-xf").arg(shipped.file(".oci.tar")));
    let image = format!("{}:{name}", layout.display());
    stdout(Command::new(tool("umoci")).args(["unpack", "--image", &image]).arg(&bundle));
    let files =
        stdout(Command::new("find").args(["rootfs", "!", "-type", "d"]).current_dir(&bundle));
    assert_eq!(files, "rootfs/usr/bin/rcp-ctl\n");
    bundle
}

fn volume(shipped: &Shipped, node: &Node<'_>, volume: &Value, settings: Option<&str>) -> PathBuf {
    if volume["hostPath"]["path"] == "/sys/fs/cgroup" {
        return fs::canonicalize(node.cgroup.folder()).unwrap();
    }
    let (map, folder) = (object("ConfigMap"), shipped.new_folder());
    assert_eq!(volume["configMap"]["name"], map["metadata"]["name"]);
    for (name, text) in map["data"].as_object().unwrap() {
        fs::write(folder.join(name), settings.or(text.as_str()).unwrap()).unwrap();
    }
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
    folder
}
