using MiniVmm.States;

namespace MiniVmm.UnitTests.States;

public sealed class StateCacheTests : IDisposable
{
    private static readonly StateKey Key = new StateKey("test").With("shape", "one");

    private readonly TemporaryFolder _folder = new();
    private readonly StateCache _cache;

    public StateCacheTests() => _cache = new StateCache(_folder["states"], limitBytes: 1 << 20);

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void A_state_is_found_once_it_is_published_and_only_by_its_key()
    {
        using (StateDraft draft = _cache.Begin(Key)!)
        {
            File.WriteAllText(Path.Join(draft.Folder, "devices"), "saved");
            Assert.Null(_cache.Find(Key));
            Assert.Equal(draft.Publish(), _cache.Find(Key));
        }

        Assert.Equal("saved", File.ReadAllText(Path.Join(_cache.Find(Key), "devices")));
        Assert.Null(_cache.Find(Key.With("shape", "two")));
        Assert.Equal("700\n700\n", _folder.Shell("stat -c %a states states/*"));
    }

    [Theory]
    [InlineData("truncate -s -1 memory")]
    [InlineData("truncate -s -1 devices")]
    [InlineData("rm devices")]
    [InlineData("rm .manifest")]
    [InlineData("sed -i 's/state 1/state 2/' .manifest")]
    [InlineData("sed -i 's/shape 3 one/shape 3 two/' .manifest")]
    [InlineData("printf x | dd of=devices conv=notrunc")]
    [InlineData("sleep .02; touch -r memory ../then; printf x | dd of=memory bs=1 seek=9000000 conv=notrunc; touch -r ../then memory")]
    public void A_damaged_state_is_not_found_and_can_be_saved_again(string damage)
    {
        _folder.Shell($"cd {Save(Key)}; {damage}");

        Assert.Null(_cache.Find(Key));
        Assert.Equal(Save(Key), _cache.Find(Key));
    }

    [Fact]
    public void A_copy_that_fills_the_holes_is_still_sound()
    {
        string state = Save(Key);
        _folder.Shell($"cd {state}; cp --sparse=never memory ../copy; mv ../copy memory");

        Assert.Equal(state, _cache.Find(Key));
    }

    [Fact]
    public void A_key_follows_a_file_that_changes()
    {
        string kernel = _folder.Write("kernel", "one");
        StateKey before = Key.WithFile(kernel);
        Assert.Equal(before, Key.WithFile(kernel));

        File.SetLastWriteTimeUtc(kernel, DateTime.UnixEpoch);

        Assert.NotEqual(before.Name, Key.WithFile(kernel).Name);
    }

    [Fact]
    public void Only_one_of_eight_saves_a_state_and_a_prune_spares_its_draft()
    {
        StateDraft?[] drafts = [.. Enumerable.Range(0, 8).AsParallel().Select(_ => _cache.Begin(Key))];
        using StateDraft draft = Assert.Single(drafts.OfType<StateDraft>());

        _cache.Prune();

        Assert.NotNull(draft.Publish());
    }

    [Fact]
    public void What_a_killed_save_left_is_removed_by_the_next()
    {
        _folder.Shell($"mkdir -m 700 states; mkdir states/.draft-{Key.Name}.1 states/.draft-other-00.2 states/.rubbish-3; touch states/.rubbish-3/memory");

        Assert.Equal([Save(Key)], Directory.GetDirectories(_cache.Folder));
    }

    [Fact]
    public void The_state_that_was_used_longest_ago_makes_room()
    {
        StateKey[] keys = [.. "abc".Select(name => Key.With("name", $"{name}"))];
        Directory.SetLastWriteTimeUtc(Save(keys[0], 400_000), DateTime.UnixEpoch);
        Directory.SetLastWriteTimeUtc(Save(keys[1], 400_000), DateTime.UnixEpoch.AddDays(1));
        _cache.Find(keys[0]);

        Save(keys[2], 400_000);

        Assert.Equal([true, false, true], keys.Select(key => _cache.Find(key) is not null));
    }

    [Fact]
    public void A_state_over_the_limit_is_not_kept_and_pushes_none_out()
    {
        string small = Save(Key);

        Assert.Null(Save(Key.With("size", "large"), 2 << 20));
        Assert.Equal([small], Directory.GetDirectories(_cache.Folder));
    }

    [Fact]
    public void A_cache_that_others_may_enter_is_not_used()
    {
        Save(Key);
        _folder.Shell("chmod 770 states");

        Assert.Null(_cache.Find(Key));
        Assert.Null(_cache.Begin(Key));
    }

    [Fact]
    public void A_cache_that_cannot_be_made_holds_nothing()
    {
        _folder.Write("states", "a file");

        Assert.Null(_cache.Find(Key));
        Assert.Null(_cache.Begin(Key));
        Assert.Equal(0, _cache.Prune());
    }

    [Fact]
    public void Pruning_removes_every_state_and_says_how_much()
    {
        Save(Key, 400_000);

        Assert.InRange(_cache.Prune(), 400_000, 500_000);
        Assert.Empty(Directory.GetDirectories(_cache.Folder));
    }

    private string Save(StateKey key, int bytes = 5000)
    {
        using StateDraft draft = _cache.Begin(key)!;
        File.WriteAllText(Path.Join(draft.Folder, "devices"), "saved");
        using (FileStream memory = File.Create(Path.Join(draft.Folder, "memory")))
        {
            memory.Position = StateManifest.AlwaysReadBytes;
            memory.Write(Enumerable.Repeat((byte)1, bytes).ToArray());
        }

        return draft.Publish()!;
    }
}
