namespace MiniVmm.Devices.FileSystem;

/// <summary>The guest's own choices, as part of a checkpoint.</summary>
internal sealed partial class GuestMetadata
{
    public void Save(BinaryWriter saved)
    {
        saved.WriteValue(new SavedHeading(CallerAs, _files.Count));
        foreach ((FileIdentity file, GuestOnly own) in _files)
        {
            saved.WriteValue(new SavedFile(
                file, own.Owner, own.SetIdMode, own.DeviceType, own.DeviceNumber, own.Capability is not null, own.AfterLoan, own.ChangedBeforeLoan));
            saved.WriteBytes(own.Capability);
        }
    }

    public void Restore(BinaryReader saved)
    {
        (CallerAs, int count) = saved.ReadValue<SavedHeading>();
        for (int index = 0; index < count; index++)
        {
            SavedFile file = saved.ReadValue<SavedFile>();
            byte[] capability = saved.ReadCountedBytes();
            _files[file.Identity] = new GuestOnly
            {
                Owner = file.Owner,
                SetIdMode = file.SetIdMode,
                DeviceType = file.DeviceType,
                DeviceNumber = file.DeviceNumber,
                Capability = file.HasCapability ? capability : null,
                AfterLoan = file.AfterLoan,
                ChangedBeforeLoan = file.ChangedBeforeLoan,
            };
        }
    }

    private readonly record struct SavedHeading(Owner? CallerAs, int Count);

    private readonly record struct SavedFile(
        FileIdentity Identity, Owner? Owner, uint SetIdMode, FileType DeviceType, uint DeviceNumber, bool HasCapability,
        ChangeMark AfterLoan, FileTime ChangedBeforeLoan);
}
