namespace MiniVmm.GuestTests.Kit;

/// <summary>Pieces of shell that start a real registry and a web server on loopback, and that make container images.</summary>
internal static class LoopbackServers
{
    /// <summary>
    /// Defines <c>start_registry</c> and <c>start_site FOLDER</c>, which set <c>$registry</c> and <c>$site</c>, and <c>stop_servers</c>.
    /// The registry lets in only <c>tester</c>, whose password is <c>secret</c>.
    /// </summary>
    public const string Functions = """
        servers=
        stop_servers() { [ -z "$servers" ] || { kill $servers; wait $servers || true; }; servers=; }
        trap stop_servers EXIT
        address_in() {
            until grep -o -m 1 '127\.0\.0\.1:[1-9][0-9]*' "$1"; do kill -0 $!; sleep 0.2; done
        }
        start_registry() {
            perl -e 'print "tester:", crypt("secret", q($2b$05$abcdefghijklmnopqrstuu)), "\n"' >passwords
            cat >registry.yml <<CONFIG
        version: 0.1
        storage: { filesystem: { rootdirectory: $PWD/registry } }
        auth: { htpasswd: { realm: test, path: $PWD/passwords } }
        http: { addr: "127.0.0.1:0" }
        CONFIG
            : >registry.log; docker-registry serve registry.yml >registry.log 2>&1 & servers="$servers $!"
            registry=$(address_in registry.log)
        }
        start_site() {
            : >site.log; python3 -u -m http.server --bind 127.0.0.1 --directory "$1" 0 >site.log 2>&1 & servers="$servers $!"
            site=http://$(address_in site.log)
        }

        """;

    /// <summary>Defines <c>make_image FOLDER ARCHITECTURE SETTINGS LAYER...</c>, which makes an OCI layout of tar files and a JSON object.</summary>
    public const string MakeImage = """
        add_blob() {
            digest=$(sha256sum <"$2" | cut -c 1-64); cp "$2" "$layout/blobs/sha256/$digest"
            printf '{"mediaType":"application/vnd.oci.image.%s","digest":"sha256:%s","size":%s}' "$1" $digest $(wc -c <"$2")
        }
        make_image() {
            layout=$1 architecture=$2 settings=$3 layers= ids=; shift 3
            mkdir -p $layout/blobs/sha256; echo '{"imageLayoutVersion":"1.0.0"}' >$layout/oci-layout
            for layer; do
                layers="$layers,$(add_blob layer.v1.tar $layer)" ids="$ids,\"sha256:$(sha256sum <$layer | cut -c 1-64)\""
            done
            printf '{"os":"linux","architecture":"%s","config":%s,"rootfs":{"type":"layers","diff_ids":[%s]}}' $architecture "$settings" "${ids#,}" >config.json
            printf '{"schemaVersion":2,"config":%s,"layers":[%s]}' "$(add_blob config.v1+json config.json)" "${layers#,}" >manifest.json
            printf '{"schemaVersion":2,"manifests":[%s]}' "$(add_blob manifest.v1+json manifest.json)" >$layout/index.json
        }

        """;

    /// <summary>Logs in as the user of <c>$become</c>, and defines <c>push IMAGE NAME</c>.</summary>
    public const string LogIn = """
        mkdir -p .docker; printf '{"auths":{"%s":{"auth":"%s"}}}' $registry $(printf tester:secret | base64) >.docker/config.json
        push() { skopeo copy --quiet --dest-tls-verify=false --dest-creds tester:secret "$1" "docker://$registry/$2"; }

        """;
}
